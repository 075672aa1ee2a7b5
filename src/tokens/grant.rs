//! One grant, and when it is next refreshed.

use std::sync::Arc;
use std::time::Duration;

use secrecy::zeroize::Zeroizing;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use crate::provider::{Access, Terms, Tokens};

const SECOND: i64 = 1000;
const HOUR: i64 = 3600 * SECOND;

pub fn now_ms() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

#[derive(Clone)]
pub enum GrantKey {
    Id(i64),
    /// Whichever grant the user has now: the provider's name, and its id for them.
    User(String, String),
}

/// A row of `grants`, opened. The table's comments explain the fields.
#[derive(Clone)]
pub struct Grant {
    pub id: i64,
    pub provider: String,
    pub source_id: Option<String>,
    pub imported: bool,
    pub version: i64,
    pub expires_at: i64,
    pub due_at: i64,
    pub good_client: Option<String>,
    pub failing_since: Option<i64>,
    pub failure: Option<String>,
    pub dead_since: Option<i64>,
    pub secrets: Secrets,
}

impl Grant {
    pub fn has_live_token(&self, now: i64) -> bool {
        self.dead_since.is_none() && now < self.expires_at
    }
}

/// The encrypted part of a grant.
#[derive(Clone)]
pub struct Secrets {
    pub refresh_token: SecretString,
    pub access: Arc<Access>,
}

impl Secrets {
    pub fn imported(refresh_token: SecretString) -> Self {
        Self { refresh_token, access: Arc::new(Access::new(SecretString::default())) }
    }

    /// Whatever a refresh reply leaves out stays as it was.
    pub fn updated(&self, tokens: &Tokens) -> Self {
        let (old, mut access) = (&self.access.terms, tokens.access.clone());
        let terms = &mut access.terms;
        terms.user_id = terms.user_id.take().or_else(|| old.user_id.clone());
        if terms.scopes.is_empty() && terms.permissions.is_empty() {
            (terms.scopes, terms.permissions) = (old.scopes.clone(), old.permissions.clone());
        }
        let refresh_token = tokens.refresh_token.as_ref().unwrap_or(&self.refresh_token).clone();
        Self { refresh_token, access: Arc::new(access) }
    }

    pub fn encode(&self) -> serde_json::Result<Zeroizing<Vec<u8>>> {
        let parts = (
            self.refresh_token.expose_secret(),
            self.access.token.expose_secret(),
            &self.access.terms,
        );
        serde_json::to_vec(&parts).map(Zeroizing::new)
    }

    pub fn decode(plain: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Parts(SecretString, SecretString, Terms);
        let Parts(refresh_token, token, terms) = serde_json::from_slice(plain).ok()?;
        Some(Self { refresh_token, access: Arc::new(Access { token, terms }) })
    }
}

/// When a new access token expires, and when to replace it.
#[derive(Clone, Copy)]
pub struct Lifetime {
    pub expires_at: i64,
    pub due_at: i64,
}

impl Lifetime {
    /// `asked_at` is when the request began, since the provider's clock started no earlier.
    /// The jitter keeps users who were enrolled together from staying in step.
    pub fn new(asked_at: i64, lifetime: Duration, margin: Duration) -> Self {
        let lead = margin.mul_f64(1.25).min(lifetime / 2).mul_f64(0.8 + 0.2 * fastrand::f64());
        let expires_at = asked_at + lifetime.as_millis() as i64;
        Self { expires_at, due_at: expires_at - lead.as_millis() as i64 }
    }
}

/// How long to wait after a failure, in milliseconds. It grows with the length of the trouble,
/// so it needs no counter and is not inflated by commands that try at once.
pub fn retry_delay(failing_for: i64, refused: bool) -> i64 {
    let delay = if refused {
        failing_for.saturating_mul(3).clamp(20 * SECOND, 24 * HOUR)
    } else {
        (failing_for / 2).clamp(SECOND, HOUR / 6)
    };
    delay - fastrand::i64(0..=delay / 4)
}
