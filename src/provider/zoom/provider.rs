//! Zoom as a [`Provider`].

use std::sync::Arc;

use async_trait::async_trait;
use url::Url;

use super::client::{self, Client, NAME, ReportUse};
use super::endpoints::{self, PROFILE, RECORDING, USERS};
use super::settings::Settings;
use super::shapes::SHAPES;
use super::{errors, history, wire};
use crate::config::{Config, UsageError};
use crate::model::{DAY, PastMeeting, Profile, Recording, ScheduledMeeting};
use crate::provider::json::Json;
use crate::provider::shape::Shapes;
use crate::provider::{
    Account, AccountCredentials, AccountSource, Ask, Consent, Cost, Day, Error, ErrorKind, Facts,
    Fetched, LimitScope, Listed, Member, Pages, Policy, Provider, Query, Reach, Result,
    ScheduleQuery, Session, Source, Traffic, Webhooks, Width,
};

pub const FACTS: Facts = Facts {
    name: NAME,
    label: "Zoom",
    history_reach: Some(history::REACH),
    history_needs_hints: true,
    keeps_past_meetings: 30 * DAY,
    links_come_with_recording: true,
    limit_scope: LimitScope::Account,
    quiet_requests: [
        Cost { per_user: 1, per_meeting: 1 },
        Cost { per_user: 1, per_meeting: 0 },
        Cost { per_user: 5, per_meeting: 1 },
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

    fn shapes(&self) -> Shapes {
        SHAPES
    }

    fn policy(&self) -> Policy {
        let settings = self.settings();
        let keeps_removed = settings.user_app.is_some() && settings.purge_after.is_none();
        Policy {
            requests_per_second: settings.requests_per_second,
            purge_after: settings.purge_after,
            excluded: settings.excluded.clone(),
            may_write: false,
            retention_warning: keeps_removed.then_some(
                "Zoom's terms require erasing a removed user's data; set zoom.purge_on_removal = true",
            ),
            origins: vec![settings.api_url.clone(), settings.oauth_url.clone()],
        }
    }

    fn reconfigure(&self, config: &Config) -> std::result::Result<(), UsageError> {
        if let Some(settings) = Settings::from_config(config)? {
            *self.http.rate.lock() = settings.requests_per_second;
            *self.settings.write() = Arc::new(settings);
            *self.reports.lock() = ReportUse::default();
        }
        Ok(())
    }

    fn consent(&self) -> Option<&dyn Consent> {
        self.settings().user_app.is_some().then_some(self)
    }

    fn account(&self) -> Option<&dyn Account> {
        self.settings().account.is_some().then_some(self)
    }

    fn webhooks(&self) -> Option<&dyn Webhooks> {
        (!self.settings().webhook_secrets.is_empty()).then_some(self)
    }
}

#[async_trait]
impl Source for Client {
    async fn profile(&self, session: &Session) -> Result<Profile> {
        self.get(session, PROFILE, &["users", client::user(session)], &[], wire::profile).await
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
        self.read_scheduled(session, ask).await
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
        self.read_past_meeting(session, ask).await
    }

    async fn list_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        let path = ["users", client::user(session), "recordings"];
        self.walk_recordings(session, &path, query, pages).await
    }

    async fn recording(&self, session: &Session, id: &str) -> Result<Recording> {
        let path = ["meetings", &client::uuid(id), "recordings"];
        self.get(session, RECORDING, &path, &[], wire::recording).await
    }

    fn owns(&self, url: &Url) -> bool {
        self.settings().owns(url)
    }
}

#[async_trait]
impl AccountSource for Client {
    fn requests_in(&self, day: &Day) -> [(&'static str, f64); 3] {
        endpoints::requests_in(day)
    }

    async fn members(&self, session: &Session) -> Result<Vec<Member>> {
        let mut all = Vec::new();
        for status in ["active", "inactive"] {
            let member = |user: Json| {
                let profile = Profile {
                    account_id: Some(self.account_id()),
                    // These change at every sign-in, which is no change to the user.
                    raw: user.raw(&["last_login_time", "last_client_version"]),
                    ..wire::profile(user).ok()?
                };
                let active = user.str("status").unwrap_or(status) == "active";
                (user.str("status") != Some("pending")).then_some(Member { profile, active })
            };
            let decode =
                |page: Json| Ok(client::items(page, "users")?.filter_map(member).collect());
            all.extend(
                self.all_pages(session, USERS, &["users"], &[("status", status)], decode).await?,
            );
        }
        Ok(all)
    }

    async fn list_all_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach> {
        self.walk_reports(session, query, pages).await.map_err(refusal_as_not_covered)
    }

    /// A real account id in the path would need a master scope.
    async fn list_all_recordings(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<Recording>,
    ) -> Result<Reach> {
        // A window of a whole company is large, so only one is held at a time.
        let (path, query) =
            (["accounts", "me", "recordings"], Query { width: Width::new(1), ..query.clone() });
        self.walk_recordings(session, &path, &query, pages).await.map_err(refusal_as_not_covered)
    }
}

fn refusal_as_not_covered(error: Error) -> Error {
    if errors::is_refusal(&error) { error.with_kind(ErrorKind::NotCovered) } else { error }
}
