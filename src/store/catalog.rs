//! The tables that leave the file, as its own schema describes them.
//!
//! A table or column is public unless its comment starts with "internal". So one that a
//! migration adds reaches the change feed and PostgreSQL without being listed anywhere.

use std::collections::HashMap;

use rusqlite::{Connection, Result};

use crate::support::sqlite::rows;

/// Bookkeeping that the reporting views read. PostgreSQL gets it, and the change feed does not.
const BEHIND_VIEWS: [&str; 2] = ["sync_state", "sync_failures"];
/// What the views read of `sync_state`. The rest serves the scheduler.
const COVERAGE: [&str; 8] =
    ["id", "user_id", "stream", "outcome", "error", "covered_from", "covered_until", "served_at"];
/// Times whose names do not end in `_at`.
const OTHER_TIMES: [&str; 2] = ["covered_from", "covered_until"];

#[derive(Debug)]
pub struct Table {
    pub name: String,
    pub comment: String,
    /// False for what is there only because a view reads it.
    pub public: bool,
    /// The first is `id`.
    pub columns: Vec<Column>,
    pub indexes: Vec<Index>,
}

#[derive(Debug)]
pub struct Column {
    pub name: String,
    pub comment: String,
    pub kind: Type,
    pub required: bool,
    /// The table whose id it holds.
    pub parent: Option<String>,
}

/// What a column's values mean, which SQLite's own types do not tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Integer,
    Real,
    Boolean,
    Time,
    Json,
    Text,
}

#[derive(Debug, PartialEq)]
pub struct Index {
    pub columns: Vec<String>,
    pub unique: bool,
}

impl Table {
    /// The columns' names, quoted as both SQLite and PostgreSQL do, each after `prefix`.
    pub fn column_list(&self, prefix: &str) -> String {
        let names = self.columns.iter().map(|column| format!("{prefix}{}", quote(&column.name)));
        names.collect::<Vec<_>>().join(", ")
    }

    fn refers_to(&self, other: &Self) -> bool {
        self.name != other.name
            && self.columns.iter().any(|column| column.parent.as_ref() == Some(&other.name))
    }
}

pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// The public tables and those behind the views, each after the tables that it refers to.
pub fn tables(db: &Connection) -> Result<Vec<Table>> {
    let sql = "SELECT name, sql FROM sqlite_master
               WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY name";
    let mut tables = Vec::new();
    for (name, definition) in rows::<(String, String)>(db, sql, [], |row| row.try_into())? {
        let comment = table_comment(&definition);
        let public = !is_internal(&comment) && !name.starts_with("sync_");
        if public || BEHIND_VIEWS.contains(&name.as_str()) {
            let columns = columns(db, &name, &definition)?;
            let indexes = indexes(db, &name, &columns)?;
            tables.push(Table { name, comment, public, columns, indexes });
        }
    }
    Ok(parents_first(tables))
}

/// Those of [`tables`] whose changes are logged. A table that someone else made has no triggers.
pub fn logged_tables(db: &Connection) -> Result<Vec<Table>> {
    let sql = "SELECT tbl_name FROM sqlite_master
               WHERE type = 'trigger' AND name = 'log_delete_' || tbl_name";
    let logged: Vec<String> = rows(db, sql, [], |row| row.get(0))?;
    let mut tables = tables(db)?;
    tables.retain(|table| logged.contains(&table.name));
    Ok(tables)
}

fn columns(db: &Connection, table: &str, definition: &str) -> Result<Vec<Column>> {
    let comments = column_comments(definition);
    let sql = "SELECT c.name, c.type, c.\"notnull\" OR c.pk, k.\"table\"
               FROM pragma_table_info(?1) c
               LEFT JOIN pragma_foreign_key_list(?1) k ON k.\"from\" = c.name ORDER BY c.cid";
    let mut columns = rows(db, sql, [table], |row| {
        let (name, declared, required, parent): (String, String, _, _) = row.try_into()?;
        let comment = comments.get(name.as_str()).copied().unwrap_or_default().to_owned();
        Ok(Column { kind: type_of(&name, &declared, &comment), name, comment, required, parent })
    })?;
    columns.retain(|column| !is_internal(&column.comment));
    if table == "sync_state" {
        columns.retain(|column| COVERAGE.contains(&column.name.as_str()));
    }
    Ok(columns)
}

/// Leaves out those that are partial, or on an expression or an internal column.
fn indexes(db: &Connection, table: &str, columns: &[Column]) -> Result<Vec<Index>> {
    let sql = "SELECT name, \"unique\" FROM pragma_index_list(?) WHERE NOT partial ORDER BY name";
    let mut indexes = Vec::new();
    for (name, unique) in rows::<(String, bool)>(db, sql, [table], |row| row.try_into())? {
        let sql = "SELECT coalesce(name, '') FROM pragma_index_info(?) ORDER BY seqno";
        let names: Vec<String> = rows(db, sql, [name], |row| row.get(0))?;
        if names.iter().all(|name| columns.iter().any(|column| column.name == *name)) {
            indexes.push(Index { columns: names, unique });
        }
    }
    Ok(indexes)
}

fn is_internal(comment: &str) -> bool {
    comment.to_lowercase().starts_with("internal")
}

fn type_of(name: &str, declared: &str, comment: &str) -> Type {
    match declared {
        "INTEGER" if comment.starts_with("1 ") => Type::Boolean,
        "INTEGER" => Type::Integer,
        "REAL" => Type::Real,
        _ if name.ends_with("_at") || OTHER_TIMES.contains(&name) => Type::Time,
        _ if name == "raw" => Type::Json,
        _ => Type::Text,
    }
}

/// The comment lines that follow `CREATE TABLE name (`.
fn table_comment(definition: &str) -> String {
    let lines = definition.lines().skip(1).map_while(|line| line.trim().strip_prefix("-- "));
    lines.collect::<Vec<_>>().join(" ")
}

/// A `--` comment is of the column that begins its line. `ALTER TABLE` splices further columns
/// into a line, each as `, name TYPE /* comment */`.
fn column_comments(definition: &str) -> HashMap<&str, &str> {
    fn first_word(text: &str) -> &str {
        text.trim_start_matches([',', ' ']).split(' ').next().unwrap_or_default()
    }
    let mut comments = HashMap::new();
    for line in definition.lines() {
        let mut rest = line;
        while let Some((before, after)) = rest.split_once("/*")
            && !before.contains("--")
            && let Some((comment, after)) = after.split_once("*/")
        {
            let added = before.rsplit(',').next().unwrap_or(before);
            comments.insert(first_word(added), comment.trim());
            rest = after;
        }
        if let Some((_, comment)) = rest.split_once("--") {
            comments.insert(first_word(line), comment.trim());
        }
    }
    comments
}

fn parents_first(mut waiting: Vec<Table>) -> Vec<Table> {
    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let is_ready = |table: &Table| !waiting.iter().any(|other| table.refers_to(other));
        let next = waiting.iter().position(is_ready).unwrap_or(0);
        ordered.push(waiting.remove(next));
    }
    ordered
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCHEMA: &str = "
        CREATE TABLE zoos (
            -- Places that
            -- keep animals.
            id     INTEGER PRIMARY KEY AUTOINCREMENT,
            digest TEXT,          -- internal: of the listing
            raw    TEXT NOT NULL, -- JSON, as sent /* whole */
            UNIQUE (raw)
        );
        CREATE INDEX by_digest ON zoos (digest);
        ALTER TABLE zoos ADD COLUMN is_open INTEGER /* 1 if open, else 0 */;
        ALTER TABLE zoos ADD COLUMN built_at TEXT DEFAULT 'x' /* when -- roughly */;
        CREATE TABLE apes (
            id     INTEGER PRIMARY KEY AUTOINCREMENT,
            zoo_id INTEGER REFERENCES zoos -- home
        );
        ALTER TABLE apes ADD COLUMN name TEXT /* as called */;
        ALTER TABLE apes ADD COLUMN seen INTEGER /* internal: a count */;
        CREATE TABLE notes (
            -- Internal: ours.
            id INTEGER PRIMARY KEY
        );";

    #[test]
    fn the_schema_gives_public_columns_their_types_and_comments_and_parents_come_first() {
        let db = Connection::open_in_memory().unwrap();
        db.execute_batch(SCHEMA).unwrap();
        let tables = tables(&db).unwrap();
        let mut found = Vec::new();
        for table in &tables {
            for Column { name, kind, comment, .. } in &table.columns {
                found.push(format!("{}.{name} {kind:?} {comment}", table.name));
            }
        }
        let expected = [
            "zoos.id Integer ",
            "zoos.raw Json JSON, as sent /* whole */",
            "zoos.is_open Boolean 1 if open, else 0",
            "zoos.built_at Time when -- roughly",
            "apes.id Integer ",
            "apes.zoo_id Integer home",
            "apes.name Text as called",
        ];
        assert_eq!(found, expected);
        assert_eq!(tables[0].comment, "Places that keep animals.");
        assert_eq!(tables[0].indexes, [Index { columns: vec!["raw".into()], unique: true }]);
        assert!(logged_tables(&db).unwrap().is_empty());
    }
}
