//! How far each stream has come, and the record of its runs.

use rusqlite::{Connection, Result, Row};

use super::failures::ERROR_LIMIT;
use crate::model::{Outcome, Stream, Timestamp};
use crate::support::sqlite::{execute, row};
use crate::support::text::shorten;

const RUNS_KEPT: i64 = 10;
const SELECT: &str =
    "SELECT c.attempted_at, c.outcome, c.retry_at, c.covered_from, c.covered_until, c.full_at,
            c.resume, c.runs, c.user_id, c.stream, u.provider
     FROM sync_state c JOIN users u ON u.id = c.user_id";

/// A row of `sync_state`.
#[derive(Clone, Default)]
pub struct Progress {
    pub attempted_at: Option<Timestamp>,
    pub outcome: Option<Outcome>,
    pub retry_at: Option<Timestamp>,
    pub covered_from: Option<Timestamp>,
    pub covered_until: Option<Timestamp>,
    pub full_at: Option<Timestamp>,
    pub resume: Option<String>,
    pub runs: i64,
}

/// What a run that read its listing to the end has made sure of.
#[derive(Clone, Copy)]
pub struct Coverage {
    pub from: Option<Timestamp>,
    pub full_at: Option<Timestamp>,
}

pub struct Run {
    pub started_at: Timestamp,
    pub outcome: Outcome,
    pub rows_changed: u64,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    pub coverage: Option<Coverage>,
}

fn progress(row: &Row) -> Result<Progress> {
    Ok(Progress {
        attempted_at: row.get(0)?,
        outcome: row.get(1)?,
        retry_at: row.get(2)?,
        covered_from: row.get(3)?,
        covered_until: row.get(4)?,
        full_at: row.get(5)?,
        resume: row.get(6)?,
        runs: row.get(7)?,
    })
}

pub fn get(db: &Connection, user: i64, stream: Stream) -> Result<Progress> {
    let sql = format!("{SELECT} WHERE c.user_id = ? AND c.stream = ?");
    Ok(row(db, &sql, (user, stream), progress)?.unwrap_or_default())
}

/// Visits every stream of every active user, user by user, with the provider's name.
pub fn for_each_active(
    db: &Connection,
    mut visit: impl FnMut(i64, &str, Stream, Progress),
) -> Result<()> {
    let mut statement =
        db.prepare_cached(&format!("{SELECT} WHERE u.state = 'active' ORDER BY c.user_id"))?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        visit(row.get(8)?, row.get_ref(10)?.as_str()?, row.get(9)?, progress(row)?);
    }
    Ok(())
}

pub fn set_resume(db: &Connection, user: i64, stream: Stream, resume: &str) -> Result<()> {
    execute(
        db,
        "UPDATE sync_state SET resume = ? WHERE user_id = ? AND stream = ?",
        (resume, user, stream),
    )
    .map(drop)
}

/// Records a run. The cursor moves, to the run's start, only if the run has coverage to show.
pub fn finish(db: &Connection, user: i64, stream: Stream, run: &Run, now: Timestamp) -> Result<()> {
    let error = run.error.as_deref().map(|error| shorten(error, ERROR_LIMIT));
    let sql = "UPDATE sync_state
               SET attempted_at = ?, outcome = ?, error = ?, retry_at = ?, runs = runs + 1
               WHERE user_id = ? AND stream = ?";
    execute(db, sql, (run.started_at, run.outcome, &error, run.retry_at, user, stream))?;
    if let Some(coverage) = run.coverage {
        let sql =
            "UPDATE sync_state SET covered_from = ?, covered_until = ?, full_at = ?, resume = NULL
                   WHERE user_id = ? AND stream = ?";
        execute(db, sql, (coverage.from, run.started_at, coverage.full_at, user, stream))?;
    }
    let sql = "INSERT INTO sync_runs
                   (user_id, stream, started_at, finished_at, outcome, rows_changed, error)
               VALUES (?, ?, ?, ?, ?, ?, ?)";
    execute(
        db,
        sql,
        (user, stream, run.started_at, now, run.outcome, run.rows_changed.cast_signed(), &error),
    )?;
    let sql = "DELETE FROM sync_runs WHERE id IN (
                   SELECT id FROM sync_runs WHERE user_id = ? AND stream = ?
                   ORDER BY id DESC LIMIT -1 OFFSET ?)";
    execute(db, sql, (user, stream, RUNS_KEPT)).map(drop)
}

/// Changes whenever another connection commits.
pub fn data_version(db: &Connection) -> Result<i64> {
    db.pragma_query_value(None, "data_version", |row| row.get(0))
}
