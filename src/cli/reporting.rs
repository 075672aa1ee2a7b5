//! `export` and `report`. They only read, so any reader of `meetings.db` can run them.

use std::io::{BufWriter, IsTerminal, stdout};
use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use chrono::NaiveDate;

use super::context::Context;
use super::{Exit, output};
use crate::config::{self, UsageError};
use crate::model::Timestamp;
use crate::report::{self, Format, Period};
use crate::store;

#[derive(clap::Args)]
pub struct ExportArgs {
    /// A table or view, such as meeting_history or attendance
    name: String,
    /// The form to write [default: csv, or jsonl with --json]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Only rows whose updated_at is this date or time, or later
    #[arg(long, value_name = "TIME", value_parser = config::date_or_time)]
    since: Option<Timestamp>,
}

#[derive(clap::Args)]
pub struct ReportArgs {
    /// The HTML file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// The first day [default: the earliest meeting]
    #[arg(long, alias = "since", value_name = "DATE", value_parser = config::date)]
    from: Option<NaiveDate>,
    /// The last day, included [default: the latest meeting]
    #[arg(long, alias = "until", value_name = "DATE", value_parser = config::date)]
    to: Option<NaiveDate>,
    /// The time zone of days and hours
    #[arg(long, value_name = "ZONE", value_parser = config::timezone, default_value = "UTC")]
    timezone: chrono_tz::Tz,
}

pub fn export(args: &ExportArgs, context: &Context) -> Result<Exit> {
    let db = store::open_read_only(&context.load()?.storage)?;
    let format = args.format.unwrap_or(if context.json { Format::Jsonl } else { Format::Csv });
    report::export(
        &db,
        &args.name,
        format,
        args.since,
        BufWriter::new(stdout().lock()),
        stdout().is_terminal(),
    )?;
    Ok(Exit::Done)
}

pub fn report(args: &ReportArgs, context: &Context) -> Result<Exit> {
    ensure!(
        args.to.is_none() || args.from <= args.to,
        UsageError("--from is after --to; swap them".into())
    );
    let (storage, path) = (context.load()?.storage, &args.output);
    ensure!(
        !storage.owns(path),
        UsageError("--output names one of meetsync's own files; name another".into())
    );
    let page = report::html(
        &mut store::open_or_empty(&storage)?,
        &Period { from: args.from, to: args.to, zone: args.timezone },
    )?;
    std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
    if context.json {
        output::json(&serde_json::json!({"output": path}))
    } else {
        output::line(format_args!("Wrote {}.", path.display()))
    }
}
