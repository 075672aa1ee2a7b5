//! BlueJeans as a [`Provider`].

use std::sync::Arc;

use async_trait::async_trait;
use secrecy::SecretString;
use url::Url;

use super::client::{Client, NAME};
use super::settings::Settings;
use super::shapes::SHAPES;
use super::wire;
use crate::config::{BLUEJEANS_READ_SCOPES, Config, UsageError};
use crate::model::{Link, PastMeeting, Profile, Recording, ScheduledMeeting};
use crate::provider::credentials::client_digest;
use crate::provider::json::Json;
use crate::provider::shape::Shapes;
use crate::provider::{
    Access, Ask, Authorization, Consent, Cost, Entry, Facts, Fetched, LimitScope, Listed,
    MissingScope, Pages, Policy, Provider, Query, Reach, Result, Revocation, ScheduleQuery,
    Session, Source, Tokens, Traffic,
};

pub const FACTS: Facts = Facts {
    name: NAME,
    label: "BlueJeans",
    history_reach: None,
    history_needs_hints: false,
    keeps_past_meetings: 0,
    links_come_with_recording: false,
    limit_scope: LimitScope::Everyone,
    quiet_requests: [
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 2, per_meeting: 0 },
    ],
};

pub fn open(
    config: &Config,
    traffic: &Arc<Traffic>,
) -> std::result::Result<Option<Arc<dyn Provider>>, UsageError> {
    let settings = Settings::from_config(config)?;
    Ok(settings.map(|settings| Arc::new(Client::sharing(settings, traffic.clone())) as _))
}

impl Provider for Client {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn shapes(&self) -> Shapes {
        SHAPES
    }

    fn policy(&self) -> Policy {
        let settings = self.settings();
        Policy {
            requests_per_second: settings.requests_per_second,
            may_write: settings.scopes.iter().any(|scope| scope.starts_with("modify_")),
            origins: vec![settings.api_url.clone(), settings.authorize_url.clone()],
            ..Policy::default()
        }
    }

    fn reconfigure(&self, config: &Config) -> std::result::Result<(), UsageError> {
        if let Some(settings) = Settings::from_config(config)? {
            *self.http.rate.lock() = settings.requests_per_second;
            *self.settings.write() = Arc::new(settings);
        }
        Ok(())
    }

    fn consent(&self) -> Option<&dyn Consent> {
        Some(self)
    }
}

#[async_trait]
impl Consent for Client {
    fn client_digest(&self) -> String {
        let settings = self.settings();
        client_digest(&settings.client_id, &settings.client_secret)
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

    async fn revoke(&self, access: &Access) -> Result<Revocation> {
        self.revoke(access).await.map(|()| Revocation::Done)
    }

    fn missing_scopes(&self, access: &Access) -> Vec<MissingScope> {
        let (settings, granted) = (self.settings(), access.scopes());
        let missing =
            settings.scopes.iter().filter(|scope| !granted.is_empty() && !granted.contains(scope));
        let essential = |name: &String| BLUEJEANS_READ_SCOPES.contains(&name.as_str());
        missing
            .map(|name| MissingScope { name: name.clone(), essential: essential(name), loss: None })
            .collect()
    }
}

#[async_trait]
impl Source for Client {
    async fn profile(&self, session: &Session) -> Result<Profile> {
        self.profile(session).await
    }

    async fn list_scheduled(
        &self,
        session: &Session,
        _: ScheduleQuery,
    ) -> Result<Vec<Listed<ScheduledMeeting>>> {
        let entry = |meeting: Json| {
            Listed::read(meeting, "id", meeting.time_if_valid("start"), || {
                wire::scheduled(meeting).map(Entry::whole)
            })
        };
        let decode = |reply: Json| Ok(reply.elements()?.map(entry).collect());
        self.get(session, "listing scheduled meetings", &["scheduled_meeting"], &[], decode).await
    }

    async fn scheduled(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<ScheduledMeeting> {
        self.meeting(session, &ask.id).await
    }

    async fn list_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach> {
        self.walk_history(session, query, pages).await.map(|()| Reach::default())
    }

    async fn past_meeting(
        &self,
        session: &Session,
        ask: Ask<PastMeeting>,
    ) -> Result<Fetched<PastMeeting>> {
        self.past_meeting(session, &ask.id).await.map(Fetched::from)
    }

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        self.walk_recordings(session, query, pages).await.map(|()| Reach::default())
    }

    async fn recording(&self, session: &Session, id: &str) -> Result<Recording> {
        self.recording(session, id).await
    }

    async fn link(&self, session: &Session, _recording: &str, file: &str) -> Result<Link> {
        self.download_link(session, file).await
    }
}
