//! One connection to the server, with a limit on every wait and a fix for the usual errors.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, IsolationLevel, Transaction};
use tokio_util::task::AbortOnDropHandle;

use super::target::Target;
use crate::store::catalog::quote;

/// How long the server may take over a step that has little to do.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// The server gives up on a lock before we give up on the server, so that no abandoned session
/// stays in a queue. It also ends the transaction of a publisher that has frozen. A role's own
/// `statement_timeout` would forbid a large load.
const SETTINGS: &str = "SET LOCAL lock_timeout = '20s';
    SET LOCAL idle_in_transaction_session_timeout = '5min';
    SET LOCAL statement_timeout = 0; SET LOCAL jit = off;
    SET LOCAL standard_conforming_strings = on;";

/// Dropping it closes the connection, and the server undoes what was not committed.
pub struct Session {
    client: Client,
    _connection: AbortOnDropHandle<Result<(), tokio_postgres::Error>>,
}

impl Session {
    pub async fn open(target: &Target) -> Result<Self> {
        let connecting = target.server.connect(target.tls.connector()?);
        let (client, connection) = within(target.connect_timeout(), connecting)
            .await
            .with_context(|| format!("cannot connect to PostgreSQL at {}", target.address()))?;
        let encoding = connection.parameter("server_encoding").unwrap_or("UTF8");
        ensure!(
            ["UTF8", "SQL_ASCII"].contains(&encoding),
            "the database's encoding, {encoding}, cannot hold every name and title; use a \
             database created with ENCODING 'UTF8'"
        );
        Ok(Self { client, _connection: AbortOnDropHandle::new(tokio::spawn(connection)) })
    }

    pub fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    /// A transaction in which plain names are those of `schema`. Settings end with it, which
    /// suits a connection pooler.
    pub async fn begin(&mut self, schema: &str) -> Result<Transaction<'_>> {
        let builder =
            self.client.build_transaction().isolation_level(IsolationLevel::ReadCommitted);
        let transaction = within(PATIENCE, builder.start()).await?;
        let settings = format!("{SETTINGS} SET LOCAL search_path = {}", quote(schema));
        within(PATIENCE, transaction.batch_execute(&settings)).await?;
        Ok(transaction)
    }
}

/// Waits for one step, but not for ever.
pub async fn within<T>(
    limit: Duration,
    step: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    match tokio::time::timeout(limit, step).await {
        Ok(result) => result.map_err(explain),
        Err(_) => Err(anyhow!("the server did not answer in {} s", limit.as_secs())),
    }
}

/// Leaves out the server's detail, which quotes rows.
fn explain(error: tokio_postgres::Error) -> anyhow::Error {
    let Some(refusal) = error.as_db_error() else {
        return error.into();
    };
    let fix = match *refusal.code() {
        SqlState::INVALID_PASSWORD | SqlState::INVALID_AUTHORIZATION_SPECIFICATION => {
            "; check the user, password and sslmode in postgres.url"
        }
        SqlState::INVALID_CATALOG_NAME => "; create it, or name another in postgres.url",
        SqlState::INSUFFICIENT_PRIVILEGE => {
            "; the role needs CREATE on the database, or to own the schema and our tables in it"
        }
        SqlState::LOCK_NOT_AVAILABLE => "; another session holds a lock on the mirror's tables",
        SqlState::FOREIGN_KEY_VIOLATION => {
            "; if that table is ours, `PRAGMA foreign_key_check` finds the row in meetings.db"
        }
        SqlState::READ_ONLY_SQL_TRANSACTION => "; name the primary server in postgres.url",
        _ => "",
    };
    anyhow!("{}{fix}", refusal.message())
}
