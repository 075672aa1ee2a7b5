//! `users import`.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, anyhow};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::json;

use super::context::Context;
use super::import_csv::{self, Row};
use super::{Exit, output};
use crate::config::UsageError;
use crate::services::Services;
use crate::support::text;
use crate::users::{self, Imported, SeenTokens};

const LARGEST_FILE: u64 = 32 << 20;
/// Above this, the text output lists only the rows that failed.
const MOST_LISTED: usize = 50;

#[derive(Serialize)]
struct Outcome {
    line: u64,
    /// `imported`, `already_imported`, `duplicate` or `failed`.
    result: &'static str,
    user: Option<String>,
    error: Option<String>,
}

pub async fn run(path: &Path, context: &Context) -> Result<Exit> {
    let rows = read(path)
        .map_err(|error| UsageError(format!("cannot import {}: {error}", path.display())))?;
    let mut seen = SeenTokens::default();
    let (repeats, rows): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| {
        row.grant.as_ref().is_ok_and(|(provider, token)| seen.is_repeat(provider, token))
    });
    let import = context.with_services(async |services| {
        let bar = output::progress("Importing", Some(rows.len()));
        let outcomes = stream::iter(rows)
            .map(|row| import(services, row))
            .buffer_unordered(services.config().sync.concurrency);
        Ok(outcomes.inspect(|_| bar.inc(1)).collect::<Vec<_>>().await)
    });
    let mut outcomes = import.await?;
    outcomes.extend(repeats.iter().map(|row| Outcome {
        line: row.line,
        result: "duplicate",
        user: None,
        error: None,
    }));
    outcomes.sort_by_key(|outcome| outcome.line);

    let count = |result| outcomes.iter().filter(|outcome| outcome.result == result).count();
    let (imported, failed) = (count("imported"), count("failed"));
    let skipped = outcomes.len() - imported - failed;
    if context.json {
        output::json(
            &json!({"imported": imported, "skipped": skipped, "failed": failed, "rows": outcomes}),
        )?;
    } else {
        for outcome in outcomes
            .iter()
            .filter(|outcome| outcome.error.is_some() || outcomes.len() <= MOST_LISTED)
        {
            let detail = outcome
                .error
                .as_ref()
                .or(outcome.user.as_ref())
                .map_or("the same token stands earlier", String::as_str);
            output::line(format_args!(
                "line {}: {}: {detail}",
                outcome.line,
                outcome.result.replace('_', " ")
            ))?;
        }
        output::line(format_args!("{imported} imported, {skipped} skipped, {failed} failed."))?;
    }
    Ok(Exit::partial_if(failed > 0))
}

fn read(path: &Path) -> Result<Vec<Row>> {
    let bytes = match path.to_str() {
        Some("-") => text::read_bounded(std::io::stdin(), LARGEST_FILE)?,
        _ => text::read_bounded(File::open(path)?, LARGEST_FILE)?,
    };
    import_csv::parse(&bytes)
}

async fn import(services: &Services, row: Row) -> Outcome {
    let imported = match row.grant {
        Ok((provider, token)) => users::import(services, provider, token).await,
        Err(problem) => Err(anyhow!(problem)),
    };
    let (result, user, error) = match imported {
        Ok(Imported::New(user, missing)) => {
            let lacks = (!missing.is_empty())
                .then(|| format!("{}, whose grant lacks {}", user.label(), missing.join(", ")));
            ("imported", Some(user.label()), lacks)
        }
        Ok(Imported::Already(user)) => ("already_imported", Some(user.label()), None),
        Err(error) => ("failed", None, Some(format!("{error:#}"))),
    };
    Outcome { line: row.line, result, user, error }
}
