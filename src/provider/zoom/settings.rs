//! The client's settings, with their secrets read.

use std::time::Duration;

use secrecy::SecretString;
use url::Url;

use crate::config::{Config, Credentials, UsageError};
use crate::model::Exclusions;

pub struct Settings {
    pub user_app: Option<App>,
    pub account: Option<AccountApp>,
    /// Either app's secret token signs events.
    pub webhook_secrets: Vec<SecretString>,
    pub excluded: Exclusions,
    pub api_url: Url,
    pub oauth_url: Url,
    pub requests_per_second: f64,
    pub purge_after: Option<Duration>,
}

#[derive(Clone, Default)]
pub struct App {
    pub client_id: String,
    pub client_secret: SecretString,
}

#[derive(Clone, Default)]
pub struct AccountApp {
    pub id: String,
    pub app: App,
}

impl App {
    fn read(credentials: &Credentials) -> Result<Self, UsageError> {
        let client_secret = credentials.client_secret()?;
        Ok(Self { client_id: credentials.client_id.clone(), client_secret })
    }
}

impl Settings {
    pub fn from_config(config: &Config) -> Result<Option<Self>, UsageError> {
        let section = &config.zoom;
        if section.credentials.is_none() && section.account.is_none() {
            return Ok(None);
        }
        let mut webhook_secrets = Vec::from_iter(section.webhook_secret.reveal()?);
        let mut account = None;
        if let Some(own) = &section.account {
            webhook_secrets.extend(own.webhook_secret.reveal()?);
            account = Some(AccountApp { id: own.id.clone(), app: App::read(&own.credentials)? });
        }
        Ok(Some(Self {
            user_app: section.credentials.as_ref().map(App::read).transpose()?,
            account,
            webhook_secrets,
            excluded: section.exclude.clone(),
            api_url: section.api_url.clone(),
            oauth_url: section.oauth_url.clone(),
            requests_per_second: section.requests_per_second,
            purge_after: section.purge_on_removal.then_some(section.purge_grace),
        }))
    }

    /// Downloads come from the API host, or from a host under the OAuth one (`us02web.zoom.us`).
    pub fn owns(&self, url: &Url) -> bool {
        let home = &self.oauth_url;
        let below_home = url
            .domain()
            .zip(home.domain())
            .is_some_and(|(host, home)| host.ends_with(&format!(".{home}")));
        [&self.api_url, home].iter().any(|own| own.origin() == url.origin())
            || (below_home && url.scheme() == "https" && url.port() == home.port())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_go_to_zooms_own_hosts_only() {
        let settings = Settings {
            user_app: None,
            account: None,
            webhook_secrets: Vec::new(),
            excluded: Exclusions::default(),
            api_url: "https://api.zoom.example".parse().unwrap(),
            oauth_url: "https://zoom.example".parse().unwrap(),
            requests_per_second: 1.0,
            purge_after: None,
        };
        let owns = |url: &str| settings.owns(&url.parse().unwrap());
        assert!(owns("https://zoom.example/rec") && owns("https://us02web.zoom.example/rec"));
        for url in [
            "https://notzoom.example/",
            "https://zoom.example.other.example/",
            "http://a.zoom.example/",
            "https://a.zoom.example:8443/",
        ] {
            assert!(!owns(url), "{url}");
        }
    }
}
