//! Zoom, through a user-managed OAuth app.

mod api;
mod listings;
mod oauth;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::RwLock;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::http::Http;
use super::{
    Access, Authorization, Content, Cost, Error, ErrorKind, Facts, Listed, MissingScope, Pages,
    Policy, Provider, Query, Result, Session, Tokens, Traffic, client_digest,
};
use crate::config::{Config, UsageError};
use crate::model::{DAY, Link, PastMeeting, Profile, Recording, ScheduledMeeting};

const HISTORY_REACH: i64 = 365 * DAY;

pub const FACTS: Facts = Facts {
    name: "zoom",
    label: "Zoom",
    history_reach: Some(HISTORY_REACH),
    history_needs_hints: true,
    limit_per_account: true,
    quiet_requests: [
        Cost { per_user: 1, per_meeting: 1 },
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 5, per_meeting: 1 },
    ],
};

pub struct Settings {
    client_id: String,
    client_secret: SecretString,
    api_url: Url,
    oauth_url: Url,
    requests_per_second: f64,
    purge_after: Option<Duration>,
}

impl Settings {
    pub fn from_config(config: &Config) -> std::result::Result<Option<Self>, UsageError> {
        let section = &config.zoom;
        let Some(credentials) = &section.credentials else {
            return Ok(None);
        };
        Ok(Some(Self {
            client_id: credentials.client_id.clone(),
            client_secret: credentials.client_secret()?,
            api_url: section.api_url.clone(),
            oauth_url: section.oauth_url.clone(),
            requests_per_second: section.requests_per_second,
            purge_after: section.purge_on_removal.then_some(section.purge_grace),
        }))
    }
}

pub struct Client {
    settings: RwLock<Arc<Settings>>,
    http: Http,
}

impl Client {
    pub fn new(settings: Settings, traffic: Arc<Traffic>) -> Self {
        let http = Http::new(FACTS.name, api::dialect, traffic, settings.requests_per_second);
        Self { settings: RwLock::new(Arc::new(settings)), http }
    }

    fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }
}

#[async_trait]
impl Provider for Client {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn policy(&self) -> Policy {
        let settings = self.settings();
        Policy {
            client: client_digest(&settings.client_id, &settings.client_secret),
            requests_per_second: settings.requests_per_second,
            purge_after: settings.purge_after,
            origins: [settings.api_url.clone(), settings.oauth_url.clone()],
        }
    }

    fn reconfigure(&self, config: &Config) -> std::result::Result<(), UsageError> {
        if let Some(settings) = Settings::from_config(config)? {
            *self.http.rate.lock() = settings.requests_per_second;
            *self.settings.write() = Arc::new(settings);
        }
        Ok(())
    }

    fn authorize_url(&self, authorization: &Authorization) -> Url {
        oauth::authorize_url(&self.settings(), authorization)
    }

    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens> {
        let form = [
            ("code", code.expose_secret()),
            ("grant_type", "authorization_code"),
            ("redirect_uri", &authorization.redirect_uri),
            ("code_verifier", authorization.verifier.expose_secret()),
        ];
        self.oauth("exchanging the code", "token", &form, oauth::tokens).await
    }

    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens> {
        let form =
            [("refresh_token", refresh_token.expose_secret()), ("grant_type", "refresh_token")];
        self.oauth("refreshing the token", "token", &form, oauth::tokens).await
    }

    async fn revoke(&self, access: &Access) -> Result<()> {
        self.oauth(
            "revoking the grant",
            "revoke",
            &[("token", access.token.expose_secret())],
            |_| Ok(()),
        )
        .await
    }

    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope> {
        oauth::missing_scopes(access.scopes())
    }

    async fn profile(&self, session: &Session) -> Result<Profile> {
        self.get(session, "reading the profile", &["users", "me"], &[], wire::profile).await
    }

    /// The list shows neither invitees nor occurrences, so every meeting must be asked for.
    async fn list_scheduled(&self, session: &Session) -> Result<Vec<Listed<ScheduledMeeting>>> {
        let (path, query) = (["users", "me", "meetings"], [("type", "scheduled")]);
        self.all_pages(session, "listing scheduled meetings", &path, &query, |page| {
            let meetings = api::items(page, "meetings")?;
            Ok(meetings
                .map(|entry| Listed::read(entry, "id", None, || Ok(Content::Reference)))
                .collect())
        })
        .await
    }

    async fn scheduled(&self, session: &Session, id: &str) -> Result<ScheduledMeeting> {
        let query = [("show_previous_occurrences", "true")];
        self.get(session, "reading a scheduled meeting", &["meetings", id], &query, wire::scheduled)
            .await
    }

    async fn list_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<()> {
        self.walk_history(session, query, pages).await
    }

    async fn past_meeting(&self, session: &Session, id: &str) -> Result<PastMeeting> {
        let path = ["past_meetings", &api::uuid(id), "participants"];
        let mut meeting = self
            .get(session, "reading a past meeting", &path[..2], &[], wire::past_meeting)
            .await?;
        let decode = |page: super::json::Json| {
            api::items(page, "participants")?.map(wire::participant).collect()
        };
        meeting.participants =
            self.all_pages(session, "listing participants", &path, &[], decode).await?;
        let connections = Some(meeting.participants.len() as i64).filter(|count| *count > 0);
        meeting.participant_count = meeting.participant_count.or(connections);
        Ok(meeting)
    }

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<()> {
        self.walk_recordings(session, query, pages).await
    }

    async fn recording(&self, session: &Session, id: &str) -> Result<Recording> {
        let path = ["meetings", &api::uuid(id), "recordings"];
        self.get(session, "reading a recording", &path, &[], wire::recording).await
    }

    async fn link(&self, session: &Session, recording: &str, file: &str) -> Result<Link> {
        let files = self.recording(session, recording).await?.files;
        let link =
            files.into_iter().find(|found| found.source_id == file).and_then(|found| found.link);
        link.ok_or_else(|| {
            Error::new(ErrorKind::NotFound, "the recording has no link for this file")
        })
    }

    /// Downloads come from the API host, or from a host under the OAuth one (`us02web.zoom.us`).
    fn owns(&self, url: &Url) -> bool {
        let settings = self.settings();
        let home = &settings.oauth_url;
        let below_home = url
            .domain()
            .zip(home.domain())
            .is_some_and(|(host, home)| host.ends_with(&format!(".{home}")));
        [&settings.api_url, home].iter().any(|own| own.origin() == url.origin())
            || (below_home && url.scheme() == "https" && url.port() == home.port())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_go_to_zooms_own_hosts_only() {
        let settings = Settings {
            client_id: String::new(),
            client_secret: SecretString::default(),
            api_url: "https://api.zoom.example".parse().unwrap(),
            oauth_url: "https://zoom.example".parse().unwrap(),
            requests_per_second: 1.0,
            purge_after: None,
        };
        let client = Client::new(settings, Traffic::new(1, Duration::from_secs(1)));
        let owns = |url: &str| client.owns(&url.parse().unwrap());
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
