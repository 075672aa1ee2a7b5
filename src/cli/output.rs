//! Writes results. All text passes through here, so no control character reaches a terminal,
//! and a closed pipe is an ordinary error.

use std::fmt::Display;
use std::io::{IsTerminal, Write, stdout};

use anyhow::Result;
use comfy_table::presets::NOTHING;
use indicatif::{ProgressBar, ProgressStyle};
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use serde_json::Value;
use tracing::Level;

use super::Exit;
use crate::model::{DAY, HOUR, MINUTE, Timestamp};
use crate::support::journal::Lines;
use crate::support::text::{escape_in_json, is_unprintable, printable, shorten};

const WIDEST_CELL: usize = 120;

/// Prints one line of the result.
pub fn line(text: impl Display) -> Result<Exit> {
    writeln!(stdout(), "{}", printable(&text.to_string()))?;
    Ok(Exit::Done)
}

/// Prints one line that is not part of the result.
pub fn note(text: impl Display) {
    aside(Level::INFO, text);
}

/// Prints one line of why the command failed.
pub fn error(text: impl Display) {
    aside(Level::ERROR, text);
}

fn aside(level: Level, text: impl Display) {
    let line = printable(&text.to_string()) + "\n";
    let _ = Lines(level).write_all(line.as_bytes());
}

/// Prints text that has lines of its own.
pub fn document(text: &str) -> Result<Exit> {
    // Calendar files need their CRLF.
    let ending = if text.contains("\r\n") && !stdout().is_terminal() { "\r\n" } else { "\n" };
    let lines =
        text.lines().map(|line| line.replace(|c| c != '\t' && is_unprintable(c), " ") + ending);
    stdout().write_all(lines.collect::<String>().as_bytes())?;
    Ok(Exit::Done)
}

pub fn json(value: &impl Serialize) -> Result<Exit> {
    let text = if stdout().is_terminal() {
        serde_json::to_string_pretty(value)?
    } else {
        serde_json::to_string(value)?
    };
    writeln!(stdout(), "{}", escape_in_json(&text))?;
    Ok(Exit::Done)
}

pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Result<Exit> {
    let mut table = comfy_table::Table::new();
    table.load_style(NOTHING);
    if !headings.is_empty() {
        table.set_header(headings);
    }
    table.add_rows(
        rows.into_iter()
            .map(|row| row.iter().map(|cell| shorten(cell, WIDEST_CELL)).collect::<Vec<_>>()),
    );
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    document(&table.trim_fmt())
}

/// Prints one object: as JSON, or a field a line.
pub fn record(as_json: bool, record: &Value) -> Result<Exit> {
    if as_json {
        return json(record);
    }
    let fields = record.as_object().into_iter().flatten();
    table(&[], fields.map(|(name, value)| vec![name.replace('_', " "), cell(value)]))
}

/// Prints objects: whole as JSON, or some of their fields as a table.
pub fn records(
    as_json: bool,
    records: &[Value],
    columns: &[(&str, &str)],
    when_empty: &str,
) -> Result<Exit> {
    if as_json {
        return json(&records);
    }
    if records.is_empty() {
        return line(when_empty);
    }
    let headings: Vec<_> = columns.iter().map(|(heading, _)| *heading).collect();
    table(
        &headings,
        records
            .iter()
            .map(|record| columns.iter().map(|(_, field)| cell(&record[field])).collect()),
    )
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items
            .iter()
            .map(cell)
            .reduce(|all, item| format!("{all}, {item}"))
            .unwrap_or("-".into()),
        other => other.to_string(),
    }
}

/// An object's fields, and its passcode only if `show`.
pub fn with_passcode(
    item: &impl Serialize,
    name: &str,
    passcode: Option<&SecretString>,
    show: bool,
) -> Result<Value> {
    let mut value = serde_json::to_value(item)?;
    if let Some(fields) = value.as_object_mut().filter(|_| show) {
        fields.insert(name.into(), passcode.map(ExposeSecret::expose_secret).into());
    }
    Ok(value)
}

/// Such as "5m ago" or "in 3h".
pub fn relative(time: Option<Timestamp>) -> String {
    let Some(time) = time else {
        return "never".into();
    };
    let ahead = time - Timestamp::now();
    let units = [(DAY, "d"), (HOUR, "h"), (MINUTE, "m")];
    let (size, unit) =
        units.into_iter().find(|(size, _)| ahead.abs() >= 2 * size).unwrap_or((1, "s"));
    if ahead > 0 {
        format!("in {}{unit}", ahead / size)
    } else {
        format!("{}{unit} ago", -ahead / size)
    }
}

/// Drawn on standard error, and only if that is a terminal. With no `total` it counts bytes.
pub fn progress(what: &'static str, total: Option<usize>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total as u64), "{msg} {wide_bar} {pos}/{len} {elapsed}"),
        None => (ProgressBar::no_length(), "{spinner} {msg} {bytes} at {bytes_per_sec} {elapsed}"),
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    bar.set_message(what);
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}

/// A count of what is done, where the total is not known beforehand.
pub fn tally(what: &'static str) -> ProgressBar {
    let bar = progress(what, None);
    if let Ok(style) = ProgressStyle::with_template("{spinner} {msg}: {pos} done {elapsed}") {
        bar.set_style(style);
    }
    bar
}
