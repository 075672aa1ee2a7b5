//! Judges each call of a step by its last reply, and by what the client made of the step.

use serde::Serialize;

use super::compare::{Difference, differences};
use super::tour::Step;
use crate::provider::{Error, ErrorKind, Exchange};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Fine,
    /// There was nothing to try it on.
    Skipped,
    Differs,
    Refused,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Fine => "fine",
            Self::Skipped => "skipped",
            Self::Differs => "differs",
            Self::Refused => "refused",
        }
    }
}

#[derive(Serialize)]
pub struct Verdict {
    pub call: &'static str,
    pub result: Outcome,
    pub status: Option<u16>,
    /// Whether the reply was compared with what we assume of it.
    pub compared: bool,
    pub differences: Vec<Difference>,
    pub detail: Option<String>,
    pub fix: Option<String>,
    /// It was refused, and a sync goes on without it.
    pub optional: bool,
}

impl Verdict {
    fn new(call: &'static str, result: Outcome) -> Self {
        Self {
            call,
            result,
            status: None,
            compared: false,
            differences: Vec::new(),
            detail: None,
            fix: None,
            optional: false,
        }
    }
}

/// `regrant` says how this user's access is granted anew.
pub fn judge(step: &Step, regrant: &str) -> Vec<Verdict> {
    let mut verdicts: Vec<_> = step.last_tries().map(|it| of_exchange(it, step, regrant)).collect();
    let is_explained = |it: &Verdict| matches!(it.result, Outcome::Refused | Outcome::Differs);
    match &step.error {
        None if verdicts.is_empty() => {
            let detail = Some("the user has none lately to try it on".into());
            verdicts.push(Verdict { detail, ..Verdict::new(step.name, Outcome::Skipped) });
        }
        // No request was sent, or one row of a reply could not be read.
        Some(error) if !verdicts.iter().any(is_explained) => {
            let is_unreadable = error.is(ErrorKind::Invalid);
            let answered = if is_unreadable { verdicts.pop() } else { None };
            let verdict = answered.unwrap_or_else(|| Verdict::new(step.name, Outcome::Refused));
            verdicts.push(failed(verdict, error, is_unreadable, regrant));
        }
        _ => {}
    }
    verdicts
}

fn of_exchange(exchange: &Exchange, step: &Step, regrant: &str) -> Verdict {
    let mut verdict =
        Verdict { status: exchange.status, ..Verdict::new(exchange.call, Outcome::Fine) };
    if let Some((shape, body)) = exchange.shape.zip(exchange.data()) {
        verdict.compared = true;
        verdict.differences = differences(shape, body);
    }
    match &exchange.error {
        _ if exchange.found_nothing() && step.error.is_none() => {
            Verdict { detail: Some("it found nothing".into()), ..verdict }
        }
        None if verdict.differences.is_empty() => verdict,
        None => Verdict { result: Outcome::Differs, ..verdict },
        Some(error) => {
            let verdict = failed(verdict, error, exchange.data().is_some(), regrant);
            Verdict {
                optional: verdict.result == Outcome::Refused && step.error.is_none(),
                ..verdict
            }
        }
    }
}

fn failed(verdict: Verdict, error: &Error, is_unreadable: bool, regrant: &str) -> Verdict {
    let detail = Some(error.to_string());
    if is_unreadable {
        return Verdict { result: Outcome::Differs, detail, ..verdict };
    }
    Verdict { result: Outcome::Refused, detail, fix: Some(fix(error.kind(), regrant)), ..verdict }
}

fn fix(kind: ErrorKind, regrant: &str) -> String {
    match kind {
        ErrorKind::NotCovered | ErrorKind::Unauthorized | ErrorKind::Forbidden => {
            format!(
                "check that the user's plan has this; if a scope is missing, add it and {regrant}"
            )
        }
        ErrorKind::NoToken
        | ErrorKind::GrantRejected
        | ErrorKind::ClientRejected
        | ErrorKind::TokenRequestRejected => {
            format!("`meetsync check` tests the secret; if that is right, {regrant}")
        }
        ErrorKind::RateLimited => "try again when the provider's limit has reset".into(),
        ErrorKind::Unavailable => {
            "check the network, any proxy and the provider's api_url, and try again".into()
        }
        ErrorKind::Local => "`meetsync check` tests this machine's files".into(),
        _ => "try again; if it recurs, report it with the files from --save".into(),
    }
}
