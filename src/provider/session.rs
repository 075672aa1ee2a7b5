//! Tokens, and one user's authority to make calls.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::json::Json;
use super::{Error, ErrorKind, Result};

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

/// Makes calls on behalf of one user.
pub struct Session {
    pub(crate) user_id: String,
    /// Whose rate limit the calls count against.
    pub(crate) account: String,
    /// Someone is waiting, so calls go ahead of sync traffic.
    pub(crate) urgent: bool,
    pub(crate) tokens: Box<dyn TokenSource>,
    /// Kinds of call that even a new token was refused for. More refreshes would not help.
    pub(super) hopeless: Mutex<Vec<&'static str>>,
}

impl Session {
    /// A session on one access token. It is up to the caller to refresh that in time.
    pub fn new(user_id: impl Into<String>, access: Access) -> Self {
        Self::managed(user_id.into(), String::new(), Box::new(Arc::new(access)))
    }

    pub(crate) fn managed(user_id: String, account: String, tokens: Box<dyn TokenSource>) -> Self {
        Self { user_id, account, urgent: false, tokens, hopeless: Mutex::default() }
    }
}
