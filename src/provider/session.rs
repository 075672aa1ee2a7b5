//! Tokens, and one user's authority to make calls.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::error::{Error, ErrorKind, Result};
use super::json::Json;
use super::witness::Witness;
use crate::model::{ConnectedBy, Licence};

/// An access token, and what the provider said it is good for.
#[derive(Clone, Debug)]
pub struct Access {
    pub(crate) token: SecretString,
    pub(crate) terms: Terms,
}

/// The part of a token reply that is no secret. Empty means that the reply did not say.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Terms {
    pub user_id: Option<String>,
    pub scopes: Vec<String>,
    /// Pairs of an HTTP method and a pattern for the paths that it may be used on.
    pub permissions: Vec<(String, String)>,
}

impl Access {
    /// A token obtained elsewhere, such as an administrator's own.
    pub fn new(token: SecretString) -> Self {
        Self { token, terms: Terms::default() }
    }

    /// The token itself.
    pub fn token(&self) -> &SecretString {
        &self.token
    }

    /// The provider's id for the user, if the token reply gave it.
    pub fn user_id(&self) -> Option<&str> {
        self.terms.user_id.as_deref()
    }

    /// The scopes granted, if the token reply gave them.
    pub fn scopes(&self) -> &[String] {
        &self.terms.scopes
    }

    pub(crate) fn same_token(&self, other: &Self) -> bool {
        self.token.expose_secret() == other.token.expose_secret()
    }
}

/// The result of exchanging a code or refreshing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tokens {
    pub access: Access,
    /// If present, it replaces the old refresh token, which may be dead: store it first.
    pub refresh_token: Option<SecretString>,
    /// How long the access token lasts.
    pub lifetime: Duration,
}

impl Tokens {
    /// Reads a reply that names its scopes as RFC 6749 does.
    pub(super) fn parse_standard(reply: Json) -> Result<Self> {
        let scopes =
            reply.str("scope").unwrap_or_default().split_whitespace().map(Into::into).collect();
        Self::parse(reply, Terms { scopes, ..Terms::default() })
    }

    /// Reads the fields that all token replies share. It refuses as little as it can, since
    /// by now the provider may have killed the old refresh token.
    pub(super) fn parse(reply: Json, terms: Terms) -> Result<Self> {
        let (access, refresh) = (reply.id("access_token"), reply.id("refresh_token"));
        if access.is_none() && refresh.is_none() {
            return Err(Error::unavailable("the reply holds no token"));
        }
        let seconds = reply.positive("expires_in").unwrap_or(3600).min(86_400);
        Ok(Self {
            access: Access { token: access.unwrap_or_default().into(), terms },
            refresh_token: refresh.map(Into::into),
            lifetime: Duration::from_secs(seconds.unsigned_abs()),
        })
    }
}

/// Gives a [`Session`] its access token, and replaces it. Calls may come several at a time.
#[async_trait]
pub trait TokenSource: Send + Sync {
    /// A token that has not expired.
    async fn current(&self) -> Result<Arc<Access>>;
    /// Replaces a token that the provider refused, unless that has been done already.
    async fn renew(&self, refused: &Access) -> Result<()>;
}

#[async_trait]
impl TokenSource for Arc<Access> {
    async fn current(&self) -> Result<Arc<Access>> {
        Ok(self.clone())
    }

    async fn renew(&self, _: &Access) -> Result<()> {
        Err(Error::new(
            ErrorKind::Unauthorized,
            "the access token is invalid or lacks permission (HTTP 401)",
        ))
    }
}

/// The order in which work that shares a rate limit is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    /// A token refresh or a consent.
    Urgent,
    Event,
    Incremental,
    Links,
    Backfill,
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// An account's token has been served, so a 401 is always worth a new one.
    Works,
    /// A new token was refused too. More refreshes would not help.
    Hopeless,
}

/// Makes calls on behalf of one user.
pub struct Session {
    /// Empty for an account's own calls.
    pub(crate) user_id: String,
    /// The user's e-mail address, where it is known.
    pub(crate) address: Option<String>,
    /// Names the rate limit that the calls count against.
    pub(crate) limit: String,
    pub(crate) priority: Priority,
    pub(crate) connection: ConnectedBy,
    pub(crate) licence: Option<Licence>,
    pub(crate) tokens: Arc<dyn TokenSource>,
    /// How each kind of call has fared.
    pub(crate) calls: Mutex<BTreeMap<&'static str, Standing>>,
    pub(crate) witness: Option<Arc<Witness>>,
}

impl Session {
    /// A session on one access token. It is up to the caller to refresh that in time.
    pub fn new(user_id: impl Into<String>, access: Access) -> Self {
        Self::with_tokens(user_id, Arc::new(Arc::new(access)))
    }

    /// A session that asks `tokens` for each call's token, and for a new one after a 401.
    pub fn with_tokens(user_id: impl Into<String>, tokens: Arc<dyn TokenSource>) -> Self {
        Self {
            user_id: user_id.into(),
            address: None,
            limit: String::new(),
            priority: Priority::Incremental,
            connection: ConnectedBy::User,
            licence: None,
            tokens,
            calls: Mutex::default(),
            witness: None,
        }
    }
}
