//! Webex as a [`Provider`].

use std::sync::Arc;

use async_trait::async_trait;

use super::calls;
use super::client::{Client, NAME, Settings, is_refusal};
use super::shapes::SHAPES;
use super::wire;
use crate::config::{Config, UsageError};
use crate::model::{PastMeeting, Profile, Recording, ScheduledMeeting};
use crate::provider::shape::Shapes;
use crate::provider::{
    Ask, Consent, Cost, Facts, Fetched, LimitScope, Listed, Pages, Policy, Provider, Query, Reach,
    Result, ScheduleQuery, Session, Source, Traffic,
};

pub const FACTS: Facts = Facts {
    name: NAME,
    label: "Webex",
    history_reach: None,
    history_needs_hints: false,
    keeps_past_meetings: 0,
    links_come_with_recording: true,
    limit_scope: LimitScope::User,
    quiet_requests: [
        Cost { per_user: 2, per_meeting: 1 },
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 1, per_meeting: 0 },
    ],
};

pub fn open(
    config: &Config,
    traffic: &Arc<Traffic>,
) -> std::result::Result<Option<Arc<dyn Provider>>, UsageError> {
    let settings = Settings::from_config(config)?;
    Ok(settings.map(|settings| Arc::new(Client::new(settings, traffic.clone())) as _))
}

impl Provider for Client {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn policy(&self) -> Policy {
        let settings = self.settings();
        Policy {
            requests_per_second: settings.requests_per_second,
            origins: vec![settings.api_url.clone()],
            ..Policy::default()
        }
    }

    fn reconfigure(&self, config: &Config) -> std::result::Result<(), UsageError> {
        if let Some(settings) = Settings::from_config(config)? {
            self.replace_settings(settings);
        }
        Ok(())
    }

    fn shapes(&self) -> Shapes {
        SHAPES
    }

    fn consent(&self) -> Option<&dyn Consent> {
        Some(self)
    }
}

#[async_trait]
impl Source for Client {
    /// The room takes a scope of its own, and not everyone has one.
    async fn profile(&self, session: &Session) -> Result<Profile> {
        let mut profile =
            self.get(session, calls::PROFILE, &["people", "me"], wire::profile).await?;
        let path = ["meetingPreferences", "personalMeetingRoom"];
        match self.get(session, calls::ROOM, &path, wire::room_number).await {
            Ok(number) => profile.room_number = number,
            Err(error) if is_refusal(&error) => {}
            Err(error) => profile.gap = Some(error.to_string()),
        }
        Ok(profile)
    }

    async fn list_scheduled(
        &self,
        session: &Session,
        query: ScheduleQuery,
    ) -> Result<Vec<Listed<ScheduledMeeting>>> {
        self.list_schedule(session, query).await
    }

    async fn scheduled(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<ScheduledMeeting> {
        let Fetched { item, gap, .. } = self.read_scheduled(session, ask).await?;
        gap.map_or(Ok(item), Err)
    }

    async fn scheduled_or_part(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<Fetched<ScheduledMeeting>> {
        self.read_scheduled(session, ask).await
    }

    async fn list_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach> {
        self.walk_history(session, query, pages).await
    }

    async fn past_meeting(
        &self,
        session: &Session,
        ask: Ask<PastMeeting>,
    ) -> Result<Fetched<PastMeeting>> {
        self.read_past_meeting(session, ask).await
    }

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        self.walk_recordings(session, query, pages).await
    }

    async fn recording(&self, session: &Session, id: &str) -> Result<Recording> {
        self.read_recording(session, id).await
    }
}
