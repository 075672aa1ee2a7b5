//! The mirror's tables, keys and views as PostgreSQL statements.
//!
//! Nothing is ever dropped, so grants and other people's views stay. The comment of each table
//! and view ends with a [`Stamp`], by which we know it for ours.

use std::fmt;

use crate::store::catalog::{Column, Table, Type, quote};
use crate::support::fingerprint;

/// Holds the cursor, which commits with the rows.
pub const STATE_TABLE: &str = "meetsync_state";
const STATE_COLUMNS: [&str; 3] = ["feed_cursor", "storage_dir", "id_ranges"];
const STATE_COMMENT: &str = "Internal: how far the mirror has come.";
const ID_COMMENT: &str = "the same as in meetings.db; never reused";
const VIEWS: &str = include_str!("views.sql");

#[derive(Clone, Debug, PartialEq)]
pub struct Stamp {
    pub installation: String,
    /// A digest of the definitions, which an upgrade may change.
    pub layout: String,
}

impl Stamp {
    pub fn new(installation: String, tables: &[Table]) -> Self {
        let mut all = vec![VIEWS.to_owned()];
        for table in tables {
            all.push(create_table(table));
            all.extend(column_comments(table));
            all.extend(keys(table).into_iter().map(|key| key.statement));
        }
        Self { installation, layout: fingerprint(all.concat())[..8].to_owned() }
    }

    pub fn in_comment(comment: &str) -> Option<Self> {
        let (_, stamp) = comment.rsplit_once("[meetsync ")?;
        let (installation, layout) = stamp.split_once(']')?.0.split_once(' ')?;
        Some(Self { installation: installation.to_owned(), layout: layout.to_owned() })
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[meetsync {} {}]", self.installation, self.layout)
    }
}

/// A table or view that the mirror needs, with the columns that it writes.
pub struct Wanted<'a> {
    pub name: &'a str,
    pub columns: Vec<&'a str>,
}

pub fn wanted(tables: &[Table]) -> Vec<Wanted<'_>> {
    let tables = tables.iter().map(|table| Wanted {
        name: &table.name,
        columns: table.columns.iter().map(|column| column.name.as_str()).collect(),
    });
    let views = views().map(|view| Wanted { name: view.name, columns: Vec::new() });
    let state = Wanted { name: STATE_TABLE, columns: STATE_COLUMNS.into() };
    tables.chain(views).chain([state]).collect()
}

pub fn type_name(kind: Type) -> &'static str {
    match kind {
        Type::Integer => "bigint",
        Type::Real => "double precision",
        Type::Boolean => "boolean",
        Type::Time => "timestamptz",
        Type::Json => "jsonb",
        Type::Text => "text",
    }
}

/// It has no keys yet, since they are built faster once the rows are in.
pub fn create_table(table: &Table) -> String {
    let columns = table.columns.iter().map(|column| {
        let required = if column.required { " NOT NULL" } else { "" };
        format!("{} {}{required}", quote(&column.name), type_name(column.kind))
    });
    format!("CREATE TABLE {} ({})", quote(&table.name), columns.collect::<Vec<_>>().join(", "))
}

pub fn add_column(table: &Table, column: &Column) -> String {
    let (table, name) = (quote(&table.name), quote(&column.name));
    format!("ALTER TABLE {table} ADD COLUMN {name} {}", type_name(column.kind))
}

pub fn create_state_table() -> String {
    let columns = STATE_COLUMNS.map(|name| format!("{name} text")).join(", ");
    format!(
        "CREATE TABLE IF NOT EXISTS {STATE_TABLE} (id boolean PRIMARY KEY CHECK (id), {columns})"
    )
}

/// A constraint or index.
pub struct Key {
    pub name: String,
    pub statement: String,
}

/// Unique and foreign keys are deferred, since a transaction brings only each row's last state.
pub fn keys(table: &Table) -> Vec<Key> {
    let target = quote(&table.name);
    let name = |columns: &[&str], suffix| {
        let parts = [&[table.name.as_str()], columns, &[suffix]].concat();
        let name = parts.join("_");
        // PostgreSQL would cut it.
        if name.len() < 64 { name } else { format!("{}_{}", table.name, fingerprint(name)) }
    };
    let list = |columns: &[&str]| columns.iter().map(|c| quote(c)).collect::<Vec<_>>().join(", ");
    let constraint = |name: String, rule: String| Key {
        statement: format!("ALTER TABLE {target} ADD CONSTRAINT {} {rule}", quote(&name)),
        name,
    };
    let index = |columns: &[&str]| {
        let name = name(columns, "idx");
        let statement = format!("CREATE INDEX {} ON {target} ({})", quote(&name), list(columns));
        Key { name, statement }
    };

    let mut keys = vec![constraint(name(&[], "pkey"), "PRIMARY KEY (id)".into())];
    for found in &table.indexes {
        let columns: Vec<_> = found.columns.iter().map(String::as_str).collect();
        if found.unique {
            let rule = format!("UNIQUE ({}) DEFERRABLE INITIALLY DEFERRED", list(&columns));
            keys.push(constraint(name(&columns, "key"), rule));
        } else {
            keys.push(index(&columns));
        }
        // SQLite serves a filter on time alone from such an index, and PostgreSQL does not.
        if let ["user_id", time] = columns[..]
            && time.ends_with("_at")
        {
            keys.push(index(&[time]));
        }
    }
    for column in &table.columns {
        let Some(parent) = &column.parent else { continue };
        let columns = [column.name.as_str()];
        if table.indexes.iter().all(|index| index.columns.first() != Some(&column.name)) {
            keys.push(index(&columns));
        }
        let rule = format!(
            "FOREIGN KEY ({}) REFERENCES {} DEFERRABLE INITIALLY DEFERRED",
            list(&columns),
            quote(parent)
        );
        keys.push(constraint(name(&columns, "fkey"), rule));
    }
    keys
}

/// Creates or replaces the views, and writes every comment.
pub fn views_and_comments(tables: &[Table], stamp: &Stamp) -> String {
    let stamped = |kind: &str, name: &str, comment: &str| {
        format!("COMMENT ON {kind} {} IS {}", quote(name), literal(&format!("{comment} {stamp}")))
    };
    let mut statements = vec![VIEWS.to_owned(), stamped("TABLE", STATE_TABLE, STATE_COMMENT)];
    statements.extend(views().map(|view| stamped("VIEW", view.name, &view.comment)));
    for table in tables {
        // What follows the first sentence is about SQLite, or for those who read its schema.
        let summary = table.comment.split_inclusive(". ").next().unwrap_or_default();
        statements.push(stamped("TABLE", &table.name, summary.trim_end()));
        statements.extend(column_comments(table));
    }
    statements.join(";\n")
}

fn column_comments(table: &Table) -> impl Iterator<Item = String> {
    table.columns.iter().map(|column| {
        let comment = match column.kind {
            _ if column.name == "id" => ID_COMMENT.to_owned(),
            Type::Boolean => in_boolean_words(&column.comment),
            _ => column.comment.clone(),
        };
        let (table, column) = (quote(&table.name), quote(&column.name));
        format!("COMMENT ON COLUMN {table}.{column} IS {}", literal(&comment))
    })
}

/// "1 or 0" becomes "true or false".
fn in_boolean_words(comment: &str) -> String {
    let words = comment.split(' ').map(|word| match word {
        "1" => "true",
        "0" => "false",
        other => other,
    });
    words.collect::<Vec<_>>().join(" ")
}

struct View {
    name: &'static str,
    comment: String,
}

fn views() -> impl Iterator<Item = View> {
    VIEWS.split("CREATE OR REPLACE VIEW ").skip(1).map(|definition| {
        let lines = definition.lines().skip(1).map_while(|line| line.strip_prefix("-- "));
        View {
            name: definition.split(' ').next().unwrap_or_default(),
            comment: lines.collect::<Vec<_>>().join(" "),
        }
    })
}

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
