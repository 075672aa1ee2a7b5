//! Scheduled meetings and webinars. A list shows neither invitees nor occurrences.

use super::client::{self, Client};
use super::endpoints::{MEETING, MEETINGS, WEBINAR, WEBINARS};
use super::{errors, scopes, wire};
use crate::model::{ConnectedBy, Kind, ScheduledMeeting};
use crate::provider::json::Json;
use crate::provider::{Ask, Entry, Error, ErrorKind, Listed, Result, ScheduleQuery, Session};
use crate::support::fingerprint;

const WITH_PAST_OCCURRENCES: [(&str, &str); 1] = [("show_previous_occurrences", "true")];

impl Client {
    pub async fn list_schedule(
        &self,
        session: &Session,
        query: ScheduleQuery,
    ) -> Result<Vec<Listed<ScheduledMeeting>>> {
        // A whole account cannot afford every meeting's details on every pass.
        let known_by = |entry: Json| match session.connection {
            ConnectedBy::Account => Entry::summary(digest(entry)),
            ConnectedBy::User => Entry::reference(),
        };
        let entry = |entry: Json| Listed::read(entry, "id", None, || Ok(known_by(entry)));
        let decode = |page: Json| Ok(client::items(page, "meetings")?.map(entry).collect());
        let path = ["users", client::user(session), "meetings"];
        let mut all: Vec<_> =
            self.all_pages(session, MEETINGS, &path, &[("type", "scheduled")], decode).await?;
        if query.webinars
            && session.connection == ConnectedBy::Account
            && scopes::may(session, scopes::WEBINARS).await?
        {
            match self.list_webinars(session).await {
                // Most users lack the add-on.
                Err(error) if errors::is_refusal(&error) => {}
                webinars => all.extend(webinars?),
            }
        }
        Ok(all)
    }

    pub async fn list_webinars(&self, session: &Session) -> Result<Vec<Listed<ScheduledMeeting>>> {
        let entry = |entry: Json| Listed {
            kind: Kind::Webinar,
            ..Listed::read(entry, "id", None, || {
                Ok(Entry::part(webinar(entry)?, Some(digest(entry))))
            })
        };
        let decode = |page: Json| Ok(client::items(page, "webinars")?.map(entry).collect());
        let path = ["users", client::user(session), "webinars"];
        self.all_pages(session, WEBINARS, &path, &[], decode).await
    }

    pub async fn read_scheduled(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<ScheduledMeeting> {
        if ask.kind == Kind::Webinar {
            return self.read_webinar(session, ask).await;
        }
        let decode = |meeting: Json| {
            // Starting an instant meeting or a personal room sends `meeting.created` too.
            if !ask.seen && matches!(meeting.int("type"), Some(1 | 4 | 10)) {
                return Err(Error::new(ErrorKind::NotServed, "it is not a scheduled meeting"));
            }
            wire::scheduled(meeting)
        };
        self.get(session, MEETING, &["meetings", &ask.id], &WITH_PAST_OCCURRENCES, decode).await
    }

    /// Where the details cannot be had, the list is all that is known of a webinar.
    async fn read_webinar(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<ScheduledMeeting> {
        if scopes::may(session, scopes::ONE_WEBINAR).await? {
            let path = ["webinars", &ask.id];
            match self.get(session, WEBINAR, &path, &WITH_PAST_OCCURRENCES, webinar).await {
                Err(error) if error.is(ErrorKind::Forbidden) && ask.part.is_none() => {
                    return Err(error);
                }
                Err(error) if errors::is_refusal(&error) => {}
                Err(error) if error.status() == Some(404) && ask.part.is_some() => {}
                read => return read,
            }
        }
        if let Some(part) = ask.part {
            return Ok(*part);
        }
        // A refusal here is this webinar's trouble, and must not turn off the user's meetings.
        let listed = self.list_webinars(session).await.map_err(|error| {
            if errors::is_refusal(&error) { error.with_kind(ErrorKind::Forbidden) } else { error }
        })?;
        let found = listed.into_iter().find(|listed| listed.source_id == ask.id);
        match found.map(|listed| listed.entry).transpose()? {
            Some(Entry::Whole(webinar) | Entry::Partial { part: Some(webinar), .. }) => {
                Ok(*webinar)
            }
            _ => Err(Error::new(ErrorKind::NotFound, "the host has no such webinar")),
        }
    }
}

fn webinar(webinar: Json) -> Result<ScheduledMeeting> {
    Ok(ScheduledMeeting { kind: Kind::Webinar, ..wire::scheduled(webinar)? })
}

/// The UUID changes whenever the meeting is held, which is no change to the meeting.
fn digest(entry: Json) -> String {
    fingerprint(entry.raw(&["uuid"]))
}
