//! Something that needs an operator's attention, with what to do about it.

use serde::Serialize;

use crate::model::{Stream, Timestamp, User};

#[derive(Serialize)]
pub struct Problem {
    pub kind: &'static str,
    /// `provider:id`; absent for a problem that is no one user's.
    pub user: Option<String>,
    pub email: Option<String>,
    /// What else it is about, if there can be several of its kind that are no user's.
    #[serde(skip)]
    pub about: Option<String>,
    pub stream: Option<Stream>,
    pub error: Option<String>,
    pub retry_at: Option<Timestamp>,
    /// When the latest failed attempt began.
    #[serde(skip)]
    pub failed_at: Option<Timestamp>,
    /// It holds nothing that a user wrote.
    pub fix: String,
}

impl Problem {
    pub fn of(user: &User, kind: &'static str, fix: impl Into<String>) -> Self {
        let (email, user) = (user.email.clone(), Some(user.handle()));
        Self {
            kind,
            user,
            email,
            about: None,
            stream: None,
            error: None,
            retry_at: None,
            failed_at: None,
            fix: fix.into(),
        }
    }

    pub fn general(kind: &'static str, fix: &str, error: String) -> Self {
        let (fix, error) = (fix.into(), Some(error));
        Self {
            kind,
            user: None,
            email: None,
            about: None,
            stream: None,
            error,
            retry_at: None,
            failed_at: None,
            fix,
        }
    }
}
