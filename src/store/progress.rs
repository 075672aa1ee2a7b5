//! How far each stream has come, and the record of its runs.

use rusqlite::{Connection, Result, Row, params};

use super::failures::error_text;
use crate::model::{Outcome, Stream, Subject, Timestamp};
use crate::support::sqlite::{execute, row, rows};

const RUNS_KEPT: i64 = 10;
const COLUMNS: &str = "attempted_at, outcome, error, retry_at, covered_from, covered_until,
                       asked_from, full_at, full_attempted_at, full_error, resume, runs";

/// A row of `sync_state` or `sync_accounts`, whose comments explain the fields.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    pub attempted_at: Option<Timestamp>,
    pub outcome: Option<Outcome>,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    pub covered_from: Option<Timestamp>,
    pub covered_until: Option<Timestamp>,
    pub asked_from: Option<Timestamp>,
    pub full_at: Option<Timestamp>,
    pub full_attempted_at: Option<Timestamp>,
    pub full_error: Option<String>,
    pub resume: Option<String>,
    pub runs: i64,
    pub wakes: i64,
}

/// A subject's progress in each stream that is synced.
#[derive(Clone, Debug, Default)]
pub struct Streams {
    pub profile: Progress,
    pub scheduled: Progress,
    pub recordings: Progress,
    pub history: Progress,
}

/// A row of `sync_runs`.
pub struct RunRecord<'a> {
    pub started_at: Timestamp,
    pub outcome: Outcome,
    pub rows_changed: u64,
    pub error: Option<&'a str>,
}

/// The subject's table, and its key there.
fn place(subject: Subject) -> (&'static str, &'static str) {
    match subject {
        Subject::User(_) => ("sync_state", "user_id"),
        Subject::Account(_) => ("sync_accounts", "provider"),
    }
}

fn progress(row: &Row) -> Result<Progress> {
    Ok(Progress {
        attempted_at: row.get(0)?,
        outcome: row.get(1)?,
        error: row.get(2)?,
        retry_at: row.get(3)?,
        covered_from: row.get(4)?,
        covered_until: row.get(5)?,
        asked_from: row.get(6)?,
        full_at: row.get(7)?,
        full_attempted_at: row.get(8)?,
        full_error: row.get(9)?,
        resume: row.get(10)?,
        runs: row.get(11)?,
        wakes: row.get(12)?,
    })
}

pub fn get(db: &Connection, subject: Subject, stream: Stream) -> Result<Progress> {
    let (table, key) = place(subject);
    let sql = format!("SELECT {COLUMNS}, wakes FROM {table} WHERE {key} = ? AND stream = ?");
    Ok(row(db, &sql, (subject, stream), progress)?.unwrap_or_default())
}

pub fn streams(db: &Connection, subject: Subject) -> Result<Streams> {
    let (table, key) = place(subject);
    let mut all = Streams::default();
    rows(
        db,
        &format!("SELECT {COLUMNS}, wakes, stream FROM {table} WHERE {key} = ?"),
        [subject],
        |row| {
            match row.get(13)? {
                Stream::Profile => all.profile = progress(row)?,
                Stream::Scheduled => all.scheduled = progress(row)?,
                Stream::Recordings => all.recordings = progress(row)?,
                Stream::History => all.history = progress(row)?,
                Stream::Archive => {}
            }
            Ok(())
        },
    )?;
    Ok(all)
}

pub fn set(db: &Connection, subject: Subject, stream: Stream, to: &Progress) -> Result<()> {
    let (table, key) = place(subject);
    let sql = format!(
        "UPDATE {table} SET ({COLUMNS}) = (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
         WHERE {key} = ? AND stream = ?"
    );
    let values = params![
        to.attempted_at,
        to.outcome,
        error_text(db, to.error.as_deref())?,
        to.retry_at,
        to.covered_from,
        to.covered_until,
        to.asked_from,
        to.full_at,
        to.full_attempted_at,
        error_text(db, to.full_error.as_deref())?,
        to.resume,
        to.runs,
        subject,
        stream
    ];
    execute(db, &sql, values).map(drop)
}

pub fn set_resume(db: &Connection, subject: Subject, stream: Stream, resume: &str) -> Result<()> {
    let (table, key) = place(subject);
    let sql = format!("UPDATE {table} SET resume = ? WHERE {key} = ? AND stream = ?");
    execute(db, &sql, (resume, subject, stream)).map(drop)
}

/// Makes all of a subject's streams due now, whatever they were waiting out.
pub fn make_due(db: &Connection, subject: Subject) -> Result<()> {
    let (table, key) = place(subject);
    let sql = format!(
        "UPDATE {table} SET attempted_at = NULL, full_attempted_at = NULL, retry_at = NULL,
                            wakes = wakes + 1
         WHERE {key} = ?"
    );
    execute(db, &sql, [subject]).map(drop)
}

pub fn record_run(
    db: &Connection,
    user: i64,
    stream: Stream,
    run: &RunRecord,
    now: Timestamp,
) -> Result<()> {
    let error = error_text(db, run.error)?;
    let sql = "INSERT INTO sync_runs
                   (user_id, stream, started_at, finished_at, outcome, rows_changed, error)
               VALUES (?, ?, ?, ?, ?, ?, ?)";
    execute(
        db,
        sql,
        (user, stream, run.started_at, now, run.outcome, run.rows_changed.cast_signed(), error),
    )?;
    let sql = "DELETE FROM sync_runs WHERE id IN (
                   SELECT id FROM sync_runs WHERE user_id = ? AND stream = ?
                   ORDER BY id DESC LIMIT -1 OFFSET ?)";
    execute(db, sql, (user, stream, RUNS_KEPT)).map(drop)
}
