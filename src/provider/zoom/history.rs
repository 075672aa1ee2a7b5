//! One user's past meetings, for which Zoom has no listing, and anyone's participants.

use std::collections::HashSet;

use futures_util::{StreamExt, stream};

use super::client::{self, Client};
use super::endpoints::{INSTANCES, PARTICIPANTS, PAST_MEETING, REPORTED_PARTICIPANTS};
use super::errors::BAD_PARAMETER;
use super::{reports, scopes, wire};
use crate::model::{ConnectedBy, DAY, HOUR, Kind, Participant, PastMeeting, Timestamp};
use crate::provider::json::Json;
use crate::provider::{
    Ask, Entry, Error, ErrorKind, Fetched, Listed, Pages, Query, Result, Session,
};

pub const REACH: i64 = 365 * DAY;
/// Small pages, so that an interrupted backfill keeps what it fetched.
const PAGE: usize = 20;

/// A connection, and whether Zoom has worked out its length yet.
type Connection = (Participant, bool);

impl Client {
    /// The union of the instances of every known meeting id and the recorded meetings.
    pub async fn walk_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<()> {
        let (ids, recorded) = match &query.meeting_number {
            Some(number) => (vec![number.clone()], &[][..]),
            None => (query.hints.meeting_ids.clone(), &query.hints.recorded[..]),
        };
        let listings = stream::iter(ids).map(|id| async {
            let listing = self.instances(session, &id).await;
            (id, listing)
        });
        let mut listings = listings.buffer_unordered(query.width.get());
        let (mut found, mut was_answered, mut outage) = (Vec::new(), false, None);
        while let Some((id, listing)) = listings.next().await {
            was_answered |= !listing.as_ref().is_err_and(Error::may_pass);
            match listing {
                Ok(instances) => found.extend(instances),
                Err(error) if error.is(ErrorKind::NotFound) || error.is_final() => {}
                Err(error) if error.is(ErrorKind::NotCovered) || error.stops_the_run() => {
                    return Err(error);
                }
                // Trouble with one id is an entry that fails, and holds back no other.
                Err(error) => {
                    outage = Some(error.clone());
                    found.push(Listed::instances_refused(&id, error));
                }
            }
        }
        if let Some(error) = outage.filter(|_| !was_answered) {
            return Err(error);
        }
        let guess = |(uuid, at): &(String, _)| Listed {
            guessed: true,
            ..Listed::new(uuid.clone(), *at, Ok(Entry::reference()))
        };
        found.extend(recorded.iter().map(guess));

        let mut seen = HashSet::new();
        found.retain(|item| seen.insert(item.source_id.clone()));
        // A day's margin leaves the boundary itself for Zoom to judge.
        let oldest_served = Timestamp::now() - REACH - DAY;
        for item in found.iter_mut().filter(|item| item.at.is_some_and(|at| at < oldest_served)) {
            item.entry =
                Err(Error::new(ErrorKind::TooOld, "Zoom serves no meeting older than a year"));
        }
        found.sort_by_key(|item| item.at);
        while !found.is_empty() {
            let newest = found.split_off(found.len().saturating_sub(PAGE));
            pages.send(newest, None).await?;
        }
        Ok(())
    }

    async fn instances(&self, session: &Session, id: &str) -> Result<Vec<Listed<PastMeeting>>> {
        let entry = |instance: Json| {
            let at = instance.time_if_valid("start_time");
            Listed::read(instance, "uuid", at, || Ok(Entry::reference()))
        };
        let decode = |reply: Json| Ok(client::items(reply, "meetings")?.map(entry).collect());
        self.get(session, INSTANCES, &["past_meetings", id, "instances"], &[], decode).await
    }

    pub async fn read_past_meeting(
        &self,
        session: &Session,
        ask: Ask<PastMeeting>,
    ) -> Result<Fetched<PastMeeting>> {
        let by_account = session.connection == ConnectedBy::Account;
        let (mut meeting, host) = match (ask.part, ask.kind) {
            (Some(row), _) => (*row, None),
            // No call gives one past webinar.
            (None, Kind::Webinar) if ask.seen => {
                (PastMeeting::unknown(&ask.id, Kind::Webinar), None)
            }
            (None, Kind::Webinar) => self.find_recent_webinar(session, &ask.id).await?,
            (None, Kind::Meeting) => (self.past_meeting_alone(session, &ask.id).await?, None),
        };
        let digest = meeting.started_at.map(|_| reports::digest(&meeting));
        let mut listed = self.connections(session, &meeting).await;
        if by_account
            && meeting.kind == Kind::Meeting
            && listed.as_ref().is_err_and(is_of_a_webinar)
        {
            meeting.kind = Kind::Webinar;
            listed = self.connections(session, &meeting).await;
        }
        let (connections, refusal) = match listed {
            Ok(connections) => (connections, None),
            Err(error) if error.is(ErrorKind::NotFound) => (Vec::new(), Some(error)),
            // The meeting itself is known, and is worth keeping.
            Err(error) if error.is_final() || (by_account && is_not_granted(&error)) => {
                let gap = Some(error.with_kind(ErrorKind::NotServed));
                return Ok(Fetched { item: meeting, gap, digest: None, host });
            }
            Err(error) => return Err(error),
        };
        let timed = connections.iter().filter(|(_, timed)| *timed).count() as i64;
        let wait = patience(meeting.participant_count, connections.len() as i64, timed);
        let over_at = meeting.ended_at.or(meeting.started_at);
        meeting.unfinished =
            over_at.zip(wait).is_some_and(|(over, wait)| Timestamp::now() < over + wait);
        let gap = refusal.filter(|_| !meeting.unfinished && meeting.participant_count != Some(1));
        if meeting.started_at.is_some() && !connections.is_empty() {
            meeting.participant_count.get_or_insert(connections.len() as i64);
        }
        meeting.participants = connections.into_iter().map(|(connection, _)| connection).collect();
        Ok(Fetched { item: meeting, gap, digest, host })
    }

    async fn past_meeting_alone(&self, session: &Session, uuid: &str) -> Result<PastMeeting> {
        let path = ["past_meetings", &client::uuid(uuid)];
        self.get(session, PAST_MEETING, &path, &[], wire::past_meeting).await.map_err(|error| {
            if is_of_a_webinar(&error) { error.with_kind(ErrorKind::NotServed) } else { error }
        })
    }

    /// The reports have a daily cap, so they are used only where the plain call has no scope.
    async fn connections(
        &self,
        session: &Session,
        meeting: &PastMeeting,
    ) -> Result<Vec<Connection>> {
        let uuid = client::uuid(&meeting.source_id);
        let (plain, report, scope, report_scope) = match meeting.kind {
            Kind::Meeting => (
                "past_meetings",
                "meetings",
                scopes::MEETING_PARTICIPANTS,
                scopes::MEETING_PARTICIPANTS_REPORT,
            ),
            Kind::Webinar => (
                "past_webinars",
                "webinars",
                scopes::WEBINAR_PARTICIPANTS,
                scopes::WEBINAR_PARTICIPANTS_REPORT,
            ),
        };
        let connection = |row: Json| Ok((wire::participant(row)?, row.int("duration") != Some(0)));
        let decode = |page: Json| client::items(page, "participants")?.map(connection).collect();
        if session.connection == ConnectedBy::User || scopes::may(session, scope).await? {
            self.all_pages(session, PARTICIPANTS, &[plain, &uuid, "participants"], &[], decode)
                .await
        } else if scopes::may(session, report_scope).await? {
            let path = ["report", report, &uuid, "participants"];
            self.all_pages(session, REPORTED_PARTICIPANTS, &path, &[], decode).await
        } else {
            let message =
                format!("the app lacks {scope}:admin; add it, and run `meetsync sync --full`");
            Err(Error::new(ErrorKind::NotCovered, message))
        }
    }
}

/// An account's token may read any host's participants, so code 200 is about the plan or the
/// app's rights, whatever its words.
fn is_not_granted(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::NotCovered | ErrorKind::Forbidden)
}

fn is_of_a_webinar(error: &Error) -> bool {
    error.code() == Some(BAD_PARAMETER)
}

/// For how many seconds after a meeting its participants are to be asked for again, given how
/// many it is said to have had, how many are listed, and how many of those have a length.
fn patience(stated: Option<i64>, listed: i64, timed: i64) -> Option<i64> {
    match stated {
        // Most accounts never list the participant of a meeting of one.
        Some(1) if timed == 0 => Some(HOUR),
        _ if timed == 0 => Some(3 * DAY),
        // Either can also be final, so the wait is only a little over the reports' lag.
        _ if timed < listed || stated > Some(listed) => Some(2 * HOUR),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn participants_are_awaited_while_they_may_still_come() {
        for (stated, listed, timed, wait) in [
            (Some(3), 3, 3, None),
            (None, 2, 2, None),
            (Some(1), 0, 0, Some(HOUR)),
            (Some(3), 0, 0, Some(3 * DAY)),
            (None, 0, 0, Some(3 * DAY)),
            (Some(3), 3, 0, Some(3 * DAY)),
            (Some(3), 3, 2, Some(2 * HOUR)),
            (Some(3), 2, 2, Some(2 * HOUR)),
        ] {
            assert_eq!(patience(stated, listed, timed), wait, "{stated:?} {listed} {timed}");
        }
    }
}
