//! Where problems are announced.

use std::time::Duration;

use secrecy::ExposeSecret;
use url::Url;

use super::error::{Result, UsageError};
use super::secret::Secret;
use super::source::Source;
use super::values::{duration, is_loopback};

#[derive(Clone, Debug)]
pub struct Notify {
    url: Secret,
    /// How long a failure may take to pass unannounced.
    pub patience: Duration,
}

impl Notify {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
        Ok(Self {
            url: Secret::read(source, "notify.url")?,
            patience: source.get("notify.patience", "1m", duration)?,
        })
    }

    pub fn is_on(&self) -> bool {
        self.url.is_set()
    }

    /// Whoever has the URL can post, so it must never be shown.
    pub fn reveal_url(&self) -> Result<Option<Url>> {
        let Some(secret) = self.url.reveal()? else {
            return Ok(None);
        };
        let fix = match Url::parse(secret.expose_secret()) {
            Ok(url) if url.scheme() == "https" => return Ok(Some(url)),
            Ok(url) if url.scheme() == "http" && is_loopback(&url) => return Ok(Some(url)),
            Ok(url) if url.scheme() == "http" => {
                "plain http would expose it, so it is allowed only to loopback; use https://"
            }
            _ => "write the webhook's full URL, which starts with https://",
        };
        Err(UsageError(format!("notify.url: {fix}")))
    }
}
