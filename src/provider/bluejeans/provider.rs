//! BlueJeans as a [`Provider`].

use std::sync::Arc;

use async_trait::async_trait;
use secrecy::SecretString;
use url::Url;

use super::{Client, Settings, wire};
use crate::config::{BLUEJEANS_READ_SCOPES, Config, UsageError};
use crate::model::{Link, PastMeeting, Profile, Recording, ScheduledMeeting};
use crate::provider::json::Json;
use crate::provider::{
    Access, Authorization, Content, Cost, Facts, Listed, MissingScope, Pages, Policy, Provider,
    Query, Result, Session, Tokens, client_digest,
};

pub const FACTS: Facts = Facts {
    name: "bluejeans",
    label: "BlueJeans",
    history_reach: None,
    history_needs_hints: false,
    limit_per_account: false,
    quiet_requests: [
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 2, per_meeting: 0 },
    ],
};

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
            purge_after: None,
            origins: [settings.api_url.clone(), settings.authorize_url.clone()],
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
        self.consent_url(&authorization.redirect_uri, &authorization.state)
    }

    async fn exchange_code(
        &self,
        code: &SecretString,
        authorization: &Authorization,
    ) -> Result<Tokens> {
        self.exchange(code, &authorization.redirect_uri).await
    }

    async fn refresh(&self, refresh_token: &SecretString) -> Result<Tokens> {
        self.refresh(refresh_token).await
    }

    async fn revoke(&self, access: &Access) -> Result<()> {
        self.revoke(access).await
    }

    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope> {
        let (settings, granted) = (self.settings(), access.scopes());
        let missing =
            settings.scopes.iter().filter(|scope| !granted.is_empty() && !granted.contains(scope));
        let essential = |name: &String| BLUEJEANS_READ_SCOPES.contains(&name.as_str());
        missing
            .map(|name| MissingScope { name: name.clone(), essential: essential(name) })
            .collect()
    }

    async fn profile(&self, session: &Session) -> Result<Profile> {
        self.profile(session).await
    }

    async fn list_scheduled(&self, session: &Session) -> Result<Vec<Listed<ScheduledMeeting>>> {
        let entry = |meeting: Json| {
            Listed::read(meeting, "id", meeting.time_if_valid("start"), || {
                wire::scheduled(meeting).map(Content::whole)
            })
        };
        let decode = |reply: Json| Ok(reply.elements()?.map(entry).collect());
        self.get(session, "listing scheduled meetings", &["scheduled_meeting"], &[], decode).await
    }

    async fn scheduled(&self, session: &Session, id: &str) -> Result<ScheduledMeeting> {
        self.meeting(session, id).await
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
        self.past_meeting(session, id).await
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
        self.recording(session, id).await
    }

    async fn link(&self, session: &Session, _recording: &str, file: &str) -> Result<Link> {
        self.download_link(session, file).await
    }
}
