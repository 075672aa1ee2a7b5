//! The providers' sections.

use std::time::Duration;

use url::Url;

use super::error::Result;
use super::secret::{Credentials, Secret};
use super::source::Source;
use super::values::{self, BLUEJEANS_READ_SCOPES, duration, provider_url};
use crate::model::Exclusions;

pub const BLUEJEANS_API: &str = "https://api.bluejeans.com";
pub const BLUEJEANS_AUTHORIZE: &str = "https://bluejeans.com/oauth2/authorize";

#[derive(Clone, Debug)]
pub struct BlueJeans {
    pub credentials: Option<Credentials>,
    pub api_url: Url,
    pub authorize_url: Url,
    pub app_name: String,
    pub scopes: Vec<String>,
    pub requests_per_second: f64,
}

#[derive(Clone, Debug)]
pub struct Zoom {
    /// Of the user-managed app.
    pub credentials: Option<Credentials>,
    pub webhook_secret: Secret,
    pub account: Option<ZoomAccount>,
    pub exclude: Exclusions,
    pub api_url: Url,
    pub oauth_url: Url,
    pub requests_per_second: f64,
    pub purge_on_removal: bool,
    pub purge_grace: Duration,
}

/// A Server-to-Server app.
#[derive(Clone, Debug)]
pub struct ZoomAccount {
    pub id: String,
    pub credentials: Credentials,
    pub webhook_secret: Secret,
}

#[derive(Clone, Debug)]
pub struct Webex {
    pub credentials: Option<Credentials>,
    pub api_url: Url,
    pub requests_per_second: f64,
}

impl BlueJeans {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        let scopes = BLUEJEANS_READ_SCOPES.join(",");
        Ok(Self {
            credentials: Credentials::read(source, "bluejeans")?,
            api_url: source.get("bluejeans.api_url", BLUEJEANS_API, provider_url)?,
            authorize_url: source.get(
                "bluejeans.authorize_url",
                BLUEJEANS_AUTHORIZE,
                provider_url,
            )?,
            app_name: source.get("bluejeans.app_name", "meetsync", values::text)?,
            scopes: source.get("bluejeans.scopes", &scopes, values::scopes)?,
            requests_per_second: source.get("bluejeans.requests_per_second", "10", values::rate)?,
        })
    }
}

impl Zoom {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        let exclusions = |value: &str| Exclusions::parse(values::list(value));
        Ok(Self {
            credentials: Credentials::read(source, "zoom")?,
            webhook_secret: Secret::read(source, "zoom.webhook_secret")?,
            account: ZoomAccount::read(source)?,
            exclude: source.get("zoom.account.exclude", "", exclusions)?,
            api_url: source.get("zoom.api_url", "https://api.zoom.us", provider_url)?,
            oauth_url: source.get("zoom.oauth_url", "https://zoom.us", provider_url)?,
            requests_per_second: source.get("zoom.requests_per_second", "10", values::rate)?,
            purge_on_removal: source.get("zoom.purge_on_removal", "false", values::flag)?,
            purge_grace: source.get("zoom.purge_grace", "7d", duration)?,
        })
    }
}

impl ZoomAccount {
    fn read(source: &mut Source) -> Result<Option<Self>> {
        let id = source.optional("zoom.account.id", values::text)?;
        let credentials = Credentials::read(source, "zoom.account")?;
        let webhook_secret = Secret::read(source, "zoom.account.webhook_secret")?;
        let missing = "is missing; copy it from the Server-to-Server app's credentials page";
        match (id, credentials) {
            (Some(id), Some(credentials)) => Ok(Some(Self { id, credentials, webhook_secret })),
            (None, None) => Ok(None),
            (None, Some(_)) => {
                Err(source.error("zoom.account.id", format!("the account id {missing}")))
            }
            (Some(_), None) => {
                Err(source.error("zoom.account.client_id", format!("the client id {missing}")))
            }
        }
    }
}

impl Webex {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        Ok(Self {
            credentials: Credentials::read(source, "webex")?,
            api_url: source.get("webex.api_url", "https://webexapis.com", provider_url)?,
            requests_per_second: source.get("webex.requests_per_second", "4", values::rate)?,
        })
    }
}
