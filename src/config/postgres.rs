//! Where the PostgreSQL mirror is.

use anyhow::ensure;

use super::error::Result;
use super::secret::Secret;
use super::source::Source;
use super::values;

/// PostgreSQL cuts a longer name short.
const LONGEST_NAME: usize = 63;

#[derive(Clone, Debug)]
pub struct Postgres {
    /// A secret, since it may hold a password. Without one there is no mirror.
    pub url: Secret,
    pub schema: String,
}

impl Postgres {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        Ok(Self {
            url: Secret::read(source, "postgres.url")?,
            schema: source.get("postgres.schema", "meetsync", schema_name)?,
        })
    }
}

fn schema_name(value: &str) -> anyhow::Result<String> {
    ensure!(value.len() <= LONGEST_NAME, "write a name of at most {LONGEST_NAME} bytes");
    ensure!(
        !value.starts_with("pg_") && !["information_schema", "$user"].contains(&value),
        "PostgreSQL keeps that name for itself; write another, such as \"meetsync\""
    );
    values::text(value)
}
