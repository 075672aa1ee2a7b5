//! The `Provider` trait, and the HTTP machinery that its implementations share.

pub mod bluejeans;
mod clients;
pub mod collect;
mod error;
mod http;
mod json;
mod limiter;
mod listing;
mod raw;
mod registry;
mod reply;
mod session;
mod zoom;

use std::time::Duration;

use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

pub use clients::Clients;
pub use error::{Error, ErrorKind, Result};
pub use http::Traffic;
pub use limiter::Slots;
pub use listing::{Content, Hints, Listed, Pages, Query, Width};
pub use registry::Providers;
pub use session::{Access, Session, Terms, TokenSource, Tokens};

use crate::config::{Config, UsageError};
use crate::model::{Link, PastMeeting, Profile, Recording, ScheduledMeeting};
use crate::support::fingerprint;

/// What the rest of meetsync needs to know about a provider without calling it.
pub struct Facts {
    /// The word in config sections, URLs and tables.
    pub name: &'static str,
    /// The name that people know.
    pub label: &'static str,
    /// How many seconds back history can be read, if the provider limits that.
    pub history_reach: Option<i64>,
    /// History is found through stored meetings and recordings, so those are synced first.
    pub history_needs_hints: bool,
    /// Each account has a rate limit of its own; otherwise all users share one.
    pub limit_per_account: bool,
    /// The fewest requests that one quiet run costs: scheduled meetings, recordings, history.
    pub quiet_requests: [Cost; 3],
}

/// Requests for each user, and for each of their listed meetings.
pub struct Cost {
    pub per_user: u32,
    pub per_meeting: u32,
}

/// The settings that the rest of meetsync acts on. A reload may change them.
pub struct Policy {
    /// Recognises the client id and secret in use, without holding them.
    pub client: String,
    pub requests_per_second: f64,
    /// If set, a removed user's data is erased, and a dead grant's after this long.
    pub purge_after: Option<Duration>,
    /// The configured hosts.
    pub origins: [Url; 2],
}

fn client_digest(id: &str, secret: &SecretString) -> String {
    fingerprint(format!("{id}:{}", secret.expose_secret()))
}

/// One trip through the provider's consent page.
pub struct Authorization {
    pub redirect_uri: String,
    pub state: String,
    /// The PKCE secret, for providers that use one.
    pub verifier: SecretString,
}

/// A permission that meetsync wants and a grant lacks.
pub struct MissingScope {
    pub name: String,
    /// Without it the grant is not worth keeping.
    pub essential: bool,
}

/// A meeting service. Implementations map its wire format to the model and store nothing.
///
/// Calls for one item fail with [`ErrorKind::NotFound`] only if the provider itself says so.
#[async_trait]
pub trait Provider: Send + Sync {
    fn facts(&self) -> &'static Facts;
    fn policy(&self) -> Policy;
    /// Takes on a new secret and new limits.
    fn reconfigure(&self, config: &Config) -> std::result::Result<(), UsageError>;

    fn authorize_url(&self, authorization: &Authorization) -> Url;
    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens>;
    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens>;
    async fn revoke(&self, access: &Access) -> Result<()>;
    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope>;

    async fn profile(&self, session: &Session) -> Result<Profile>;

    async fn list_scheduled(&self, session: &Session) -> Result<Vec<Listed<ScheduledMeeting>>>;
    async fn scheduled(&self, session: &Session, id: &str) -> Result<ScheduledMeeting>;

    async fn list_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<()>;
    async fn past_meeting(&self, session: &Session, id: &str) -> Result<PastMeeting>;

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<()>;
    async fn recording(&self, session: &Session, id: &str) -> Result<Recording>;
    /// A fresh link to one finished file of a recording.
    async fn link(&self, session: &Session, recording: &str, file: &str) -> Result<Link>;

    /// Whether a download from `url` may carry the user's token.
    fn owns(&self, _url: &Url) -> bool {
        false
    }
}
