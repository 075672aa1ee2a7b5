//! One line of `check`.

use anyhow::Result;
use serde::Serialize;

use crate::config::UsageError;

#[derive(Serialize)]
pub struct Finding {
    pub check: String,
    /// `ok`, `warn` or `fail`.
    pub result: &'static str,
    pub detail: String,
    #[serde(skip)]
    pub usage: bool,
}

pub enum Verdict {
    Fine(String),
    Warning(String),
}

impl Finding {
    pub fn has_failed(&self) -> bool {
        self.result == "fail"
    }

    pub fn new(check: impl Into<String>, verdict: Result<Verdict>) -> Self {
        let usage = verdict.as_ref().is_err_and(|error| error.is::<UsageError>());
        let (result, detail) = match verdict {
            Ok(Verdict::Fine(detail)) => ("ok", detail),
            Ok(Verdict::Warning(detail)) => ("warn", detail),
            Err(error) => ("fail", format!("{error:#}")),
        };
        Self { check: check.into(), result, detail, usage }
    }
}
