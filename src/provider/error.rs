//! What can go wrong in a call to a provider.

use crate::model::Timestamp;
use crate::support::text;

pub type Result<T> = std::result::Result<T, Error>;

/// A failed call. Its text holds no token, secret or link.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    status: Option<u16>,
    /// The provider's own number for it.
    code: Option<i64>,
    retry_at: Option<Timestamp>,
}

/// The kinds of failure that callers treat differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A timeout, a reset, a 5xx or a garbled reply. It may pass, and a write may have happened.
    Unavailable,
    /// The provider asked us to slow down.
    RateLimited,
    /// The provider refused the access token for this call.
    Unauthorized,
    /// The grant's scopes or the user's plan do not cover the call.
    NotCovered,
    /// The provider says that the item does not exist.
    NotFound,
    /// The item is older than the provider serves.
    TooOld,
    /// The provider never serves an item of this sort through this call.
    NotServed,
    /// The provider says that the item is not this user's to read.
    Forbidden,
    /// The provider says that the grant or code is dead.
    GrantRejected,
    /// The provider says that the client id or secret is wrong.
    ClientRejected,
    /// The provider refused a grant or code without saying whether it or the client is at fault.
    TokenRequestRejected,
    /// The provider refused the request for another reason.
    Rejected,
    /// A value cannot be understood, or is over a limit.
    Invalid,
    /// There is no usable access token, and none could be had.
    NoToken,
    /// The fault is on this machine.
    Local,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), status: None, code: None, retry_at: None }
    }

    /// For a [`TokenSource`](crate::TokenSource) that cannot give a token.
    pub fn no_token(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NoToken, message)
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn local(cause: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Local, format!("{cause:#}"))
    }

    /// An error reply. `said` is the provider's own message, which may quote what we sent.
    pub(crate) fn reply(kind: ErrorKind, status: u16, said: Option<&str>) -> Self {
        let message = match said {
            Some(said) => format!("HTTP {status}: {}", mask_opaque_words(said)),
            None => format!("HTTP {status}"),
        };
        Self { status: Some(status), ..Self::new(kind, message) }
    }

    /// Says why a request got no reply, without its URL.
    pub(crate) fn transport(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::unavailable("timed out");
        }
        Self::unavailable(format!("{:#}", anyhow::Error::new(error.without_url())))
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn is(&self, kind: ErrorKind) -> bool {
        self.kind == kind
    }

    /// Whether asking for the item again is sure to be of no use.
    pub(crate) fn is_final(&self) -> bool {
        matches!(self.kind, ErrorKind::TooOld | ErrorKind::NotServed)
    }

    /// Whether the provider gave no real answer.
    pub(crate) fn may_pass(&self) -> bool {
        matches!(self.kind, ErrorKind::Unavailable | ErrorKind::RateLimited)
    }

    /// Whether every other call of the session would fail in the same way.
    pub(crate) fn stops_the_run(&self) -> bool {
        matches!(self.kind, ErrorKind::NoToken | ErrorKind::Local) || self.retry_at.is_some()
    }

    pub(crate) fn status(&self) -> Option<u16> {
        self.status
    }

    pub(crate) fn code(&self) -> Option<i64> {
        self.code
    }

    pub(crate) fn with_code(self, code: Option<i64>) -> Self {
        Self { code, ..self }
    }

    /// When a rate limit ends, if that is too far off to wait for.
    pub fn retry_at(&self) -> Option<Timestamp> {
        self.retry_at
    }

    pub(crate) fn until(self, time: Timestamp) -> Self {
        Self { retry_at: Some(time), ..self }
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    pub(crate) fn during(self, what: &str) -> Self {
        Self { message: format!("{what}: {}", self.message), ..self }
    }

    pub(crate) fn advise(self, fix: &str) -> Self {
        Self { message: format!("{}; {fix}", self.message), ..self }
    }

    pub(crate) fn without(mut self, secret: &str) -> Self {
        // Anything shorter would match ordinary words.
        if secret.len() >= 6 {
            self.message = self.message.replace(secret, "[hidden]");
        }
        self
    }
}

/// Hides links and whatever looks like a token: a long run of characters with a digit in it.
fn mask_opaque_words(said: &str) -> String {
    let opaque = |word: &str| {
        word.contains("://") || (word.len() >= 16 && word.contains(|c: char| c.is_ascii_digit()))
    };
    let words: Vec<_> = said
        .split_whitespace()
        .take(60)
        .map(|word| if opaque(word) { "[hidden]" } else { word })
        .collect();
    text::shorten(&words.join(" "), 240)
}
