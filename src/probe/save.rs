//! Writes what a check received, for a public bug report.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::anonymise::Anonymiser;
use super::compare::Difference;
use super::tour::Step;
use super::verdict::Verdict;
use crate::provider::shape::optional;
use crate::provider::{Exchange, Shape};
use crate::support::files;

/// Of an error's body, only a code that a provider documents is known to be harmless.
const ERROR: Shape = Shape::Object(&[optional(
    "code",
    Shape::Code(&[
        124, 200, 300, 400, 401, 403, 404, 429, 1001, 3001, 3161, 3301, 4700, 4711, 12702,
    ]),
)]);

/// Writes one file for each reply, and `summary.json`. Says how many files that was.
pub fn write(dir: &Path, provider: &str, steps: &[Step], verdicts: &[Verdict]) -> Result<usize> {
    let exchanges: Vec<_> = steps.iter().flat_map(Step::last_tries).collect();
    let mut anonymiser = Anonymiser::new(exchanges.iter().filter_map(|it| it.body.as_ref()));
    let mut replies = 0;
    for exchange in &exchanges {
        let Some(body) = &exchange.body else { continue };
        let shape = if exchange.data().is_some() { exchange.shape } else { Some(ERROR) };
        replies += 1;
        write_json(&dir.join(file_name(replies, exchange)), &anonymiser.clean(shape, body))?;
    }
    let calls: Vec<_> = verdicts.iter().map(in_general).collect();
    let version = env!("CARGO_PKG_VERSION");
    let summary = json!({"version": version, "provider": provider, "calls": calls});
    write_json(&dir.join("summary.json"), &summary)?;
    Ok(replies + 1)
}

/// Without the provider's own words, which can name people.
fn in_general(verdict: &Verdict) -> Value {
    let Verdict { call, result, status, .. } = verdict;
    let differences: Vec<_> = verdict.differences.iter().map(Difference::in_general).collect();
    json!({"call": call, "result": result, "status": status, "differences": differences})
}

fn file_name(number: usize, exchange: &Exchange) -> String {
    format!("{number:02}-{}.json", exchange.call.replace([',', '\''], "").replace(' ', "-"))
}

fn write_json(path: &Path, value: &Value) -> Result<()> {
    let text = serde_json::to_string_pretty(value)? + "\n";
    files::replace(path, text.as_bytes(), 0o644)
        .with_context(|| format!("cannot write {}", path.display()))
}
