//! Reads what the schema holds now.

use std::collections::HashMap;

use anyhow::Result;
use tokio_postgres::Transaction;

use super::definitions::{STATE_TABLE, Stamp};
use super::session::{PATIENCE, within};
use crate::store::catalog::{Table, quote};

#[derive(Default)]
pub struct Inventory {
    pub schema_exists: bool,
    /// Whether the role may create the schema or, if it exists, tables in it.
    pub may_create: bool,
    /// Tables, views and indexes, by name.
    pub relations: HashMap<String, Relation>,
}

#[derive(Default)]
pub struct Relation {
    pub stamp: Option<Stamp>,
    pub columns: Vec<String>,
    pub constraints: Vec<String>,
}

/// The row of the state table.
#[derive(Clone)]
pub struct State {
    pub cursor: String,
    /// Where the file was that wrote it.
    pub storage_dir: String,
    /// As [`id_ranges`] found them at that commit, joined by commas.
    pub id_ranges: String,
}

impl Inventory {
    pub async fn take(transaction: &Transaction<'_>, schema: &str) -> Result<Self> {
        let sql = "SELECT n.oid IS NOT NULL,
                          coalesce(has_schema_privilege(n.oid, 'CREATE')
                                       AND has_schema_privilege(n.oid, 'USAGE'),
                                   has_database_privilege(current_database(), 'CREATE'))
                   FROM (SELECT) one LEFT JOIN pg_namespace n ON n.nspname = $1";
        let rights = within(PATIENCE, transaction.query_one(sql, &[&schema])).await?;
        let sql = "SELECT c.relname, obj_description(c.oid, 'pg_class'),
                          ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid),
                          ARRAY(SELECT conname FROM pg_constraint WHERE conrelid = c.oid)
                   FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                   WHERE n.nspname = $1";
        let mut relations = HashMap::new();
        for row in within(PATIENCE, transaction.query(sql, &[&schema])).await? {
            let stamp = row.try_get::<_, Option<&str>>(1)?.and_then(Stamp::in_comment);
            let relation =
                Relation { stamp, columns: row.try_get(2)?, constraints: row.try_get(3)? };
            relations.insert(row.try_get(0)?, relation);
        }
        Ok(Self { schema_exists: rights.try_get(0)?, may_create: rights.try_get(1)?, relations })
    }

    /// Whether `table` has a constraint, or the schema an index, of this name.
    pub fn has_key(&self, table: &str, name: &str) -> bool {
        let constraints = self.relations.get(table).map_or(&[][..], |table| &table.constraints);
        self.relations.contains_key(name) || constraints.iter().any(|other| other == name)
    }

    /// The state, if it is there and whole.
    pub async fn state(&self, transaction: &Transaction<'_>) -> Result<Option<State>> {
        if !self.relations.contains_key(STATE_TABLE) {
            return Ok(None);
        }
        let sql = format!(
            "SELECT feed_cursor, storage_dir, id_ranges FROM {STATE_TABLE} s WHERE s IS NOT NULL"
        );
        let Some(row) = within(PATIENCE, transaction.query_opt(&sql, &[])).await? else {
            return Ok(None);
        };
        let (cursor, storage_dir, id_ranges) = (row.try_get(0)?, row.try_get(1)?, row.try_get(2)?);
        Ok(Some(State { cursor, storage_dir, id_ranges }))
    }
}

impl State {
    pub async fn save(&self, transaction: &Transaction<'_>) -> Result<()> {
        let sql = format!(
            "INSERT INTO {STATE_TABLE} VALUES (true, $1, $2, $3)
             ON CONFLICT (id) DO UPDATE SET feed_cursor = $1, storage_dir = $2, id_ranges = $3"
        );
        let Self { cursor, storage_dir, id_ranges } = self;
        within(PATIENCE, transaction.execute(&sql, &[cursor, storage_dir, id_ranges])).await?;
        Ok(())
    }
}

/// Each table's lowest and highest id, as text that is empty for a table with no rows, or that
/// is not `present`. They cost little to read, and tell when someone has emptied a table.
pub async fn id_ranges(
    transaction: &Transaction<'_>,
    tables: &[Table],
    present: impl Fn(&str) -> bool,
) -> Result<Vec<String>> {
    let range = |table: &Table| {
        if present(&table.name) {
            format!("(SELECT concat_ws('-', min(id), max(id)) FROM {})", quote(&table.name))
        } else {
            "''".to_owned()
        }
    };
    let sql = format!("SELECT ARRAY[{}]", tables.iter().map(range).collect::<Vec<_>>().join(", "));
    Ok(within(PATIENCE, transaction.query_one(&sql, &[])).await?.try_get(0)?)
}
