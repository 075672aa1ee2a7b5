//! The client's settings.

use secrecy::SecretString;
use url::Url;

use crate::config::{self, Config, UsageError};
use crate::provider::error::{Error, Result};

/// Who the application is, and where the service is.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(super) client_id: String,
    pub(super) client_secret: SecretString,
    pub(super) api_url: Url,
    pub(super) authorize_url: Url,
    pub(super) app_name: String,
    pub(super) scopes: Vec<String>,
    pub(super) requests_per_second: f64,
}

impl Settings {
    /// The vendor's URLs, the read-only scopes and 10 requests a second.
    pub fn new(client_id: impl Into<String>, client_secret: SecretString) -> Result<Self> {
        Ok(Self {
            client_id: client_id.into(),
            client_secret,
            api_url: checked_url(config::BLUEJEANS_API)?,
            authorize_url: checked_url(config::BLUEJEANS_AUTHORIZE)?,
            app_name: "meetsync".into(),
            scopes: config::BLUEJEANS_READ_SCOPES.map(Into::into).into(),
            requests_per_second: 10.0,
        })
    }

    /// Points the client at another server. Plain http is accepted for loopback only.
    pub fn with_urls(self, api_url: &str, authorize_url: &str) -> Result<Self> {
        Ok(Self {
            api_url: checked_url(api_url)?,
            authorize_url: checked_url(authorize_url)?,
            ..self
        })
    }

    /// The scopes to ask users for.
    pub fn with_scopes(self, scopes: &[&str]) -> Self {
        Self { scopes: scopes.iter().map(|&scope| scope.into()).collect(), ..self }
    }

    /// The name that the consent page shows.
    pub fn with_app_name(self, name: impl Into<String>) -> Self {
        Self { app_name: name.into(), ..self }
    }

    /// The rate limit over all sessions of the client; at least 0.01.
    pub fn with_requests_per_second(self, rate: f64) -> Self {
        Self { requests_per_second: rate.max(0.01), ..self }
    }

    /// For the calls that set an application up, before it has credentials.
    pub(crate) fn unregistered(config: &Config) -> Self {
        let section = config.bluejeans.clone();
        Self {
            client_id: String::new(),
            client_secret: SecretString::default(),
            api_url: section.api_url,
            authorize_url: section.authorize_url,
            app_name: section.app_name,
            scopes: section.scopes,
            requests_per_second: section.requests_per_second,
        }
    }

    pub(crate) fn from_config(config: &Config) -> std::result::Result<Option<Self>, UsageError> {
        let Some(credentials) = &config.bluejeans.credentials else {
            return Ok(None);
        };
        let (client_id, client_secret) =
            (credentials.client_id.clone(), credentials.client_secret()?);
        Ok(Some(Self { client_id, client_secret, ..Self::unregistered(config) }))
    }
}

fn checked_url(url: &str) -> Result<Url> {
    config::provider_url(url).map_err(|error| Error::invalid(error.to_string()))
}
