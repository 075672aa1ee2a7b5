//! Ways out of `meetings.db` for people without SQL: exports, and an HTML report.

mod charts;
mod export;
mod figures;
mod page;
mod staff;

pub use export::{Format, export};
pub use figures::Period;

/// One self-contained page, from one snapshot of the file.
pub fn html(db: &mut rusqlite::Connection, period: &Period) -> anyhow::Result<String> {
    let snapshot = db.transaction()?;
    Ok(page::render(&figures::gather(&snapshot, period)?, period).into_string())
}
