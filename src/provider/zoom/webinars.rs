//! Finds the past webinar that an event names. No call fetches one by its UUID.

use super::client::{self, Client};
use super::endpoints::WEBINAR_INSTANCES;
use super::{errors, scopes};
use crate::model::{Kind, PastMeeting, ScheduledMeeting, Timestamp};
use crate::provider::json::Json;
use crate::provider::{Entry, ErrorKind, Host, Result, Session};

/// So many of a host's webinars are asked for their instances, the likeliest first.
const MOST_CANDIDATES: usize = 3;

impl Client {
    /// Only the report has its end. But that lags and has a daily cap, so the host's own
    /// webinars are tried next, and the end is left for a later pass.
    pub async fn find_recent_webinar(
        &self,
        session: &Session,
        uuid: &str,
    ) -> Result<(PastMeeting, Option<Host>)> {
        let not_reported = match self.reported_webinar(session, uuid).await {
            Ok(found) => return Ok(found),
            Err(error) => error,
        };
        let can_ask = !session.user_id.is_empty()
            && scopes::may(session, scopes::WEBINARS).await?
            && scopes::may(session, scopes::WEBINAR_INSTANCES).await?;
        if can_ask && let Some(held) = self.instance_of_hosts_webinars(session, uuid).await? {
            return Ok((held, Some(Host::Id(session.user_id.clone()))));
        }
        Err(not_reported)
    }

    async fn instance_of_hosts_webinars(
        &self,
        session: &Session,
        uuid: &str,
    ) -> Result<Option<PastMeeting>> {
        let listed = match self.list_webinars(session).await {
            Err(error) if errors::is_refusal(&error) => return Ok(None),
            listed => listed?,
        };
        let webinars = listed.into_iter().filter_map(|listed| match listed.entry {
            Ok(Entry::Partial { part, .. }) => part,
            _ => None,
        });
        let mut webinars: Vec<Box<ScheduledMeeting>> = webinars.collect();
        // A series is listed without a time, and so comes first.
        let now = Timestamp::now();
        webinars.sort_by_key(|webinar| webinar.starts_at.map(|start| (now - start).abs()));
        for webinar in webinars.into_iter().take(MOST_CANDIDATES) {
            if let Some(started_at) =
                self.start_of_instance(session, &webinar.source_id, uuid).await?
            {
                return Ok(Some(PastMeeting {
                    meeting_number: webinar.meeting_number,
                    title: webinar.title,
                    started_at: Some(started_at),
                    ..PastMeeting::unknown(uuid, Kind::Webinar)
                }));
            }
        }
        Ok(None)
    }

    /// `None` if the webinar has no such instance.
    async fn start_of_instance(
        &self,
        session: &Session,
        webinar: &str,
        uuid: &str,
    ) -> Result<Option<Timestamp>> {
        let decode = |reply: Json| {
            let found =
                client::items(reply, "webinars")?.find(|held| held.str("uuid") == Some(uuid));
            Ok(found.and_then(|held| held.time_if_valid("start_time")))
        };
        let path = ["past_webinars", webinar, "instances"];
        match self.get(session, WEBINAR_INSTANCES, &path, &[], decode).await {
            Err(error) if error.is(ErrorKind::NotFound) => Ok(None),
            started_at => started_at,
        }
    }
}
