//! Meetings that took place: a listing's row, its participants, and its series' number.

use super::calls;
use super::client::{Client, is_refusal};
use super::paging::List;
use super::windows::Walk;
use super::wire;
use crate::model::{DAY, HOUR, Participant, PastMeeting, Timestamp};
use crate::provider::json::Json;
use crate::provider::{
    Ask, Entry, Error, ErrorKind, Fetched, Listed, Pages, Query, Reach, Result, Session,
};
use crate::support::fingerprint;

/// Participants have been seen to come a day after the meeting's end.
const PARTICIPANTS_SETTLE: i64 = DAY + HOUR;
/// The most that may lie between `joinTimeFrom` and `joinTimeTo`.
const LONGEST_JOIN_WINDOW: i64 = 90 * DAY;
const ENDED: List = List {
    what: calls::HISTORY,
    path: "meetings",
    query: &[("meetingType", "meeting"), ("state", "ended")],
};

impl Client {
    pub(super) async fn walk_history(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach> {
        self.numbers.forget_refusals(&session.user_id);
        let mut walk = Walk::of_past(query, Timestamp::now());
        let read_row = |row: Json| wire::is_hosted(row, session).then(|| entry(row, session));
        let Some(number) = &query.meeting_number else {
            return self.send_windows(session, &ENDED, walk, &pages, read_row).await;
        };
        // Webex cannot list ended meetings by number.
        let mut matching = Vec::<Listed<PastMeeting>>::new();
        for listed in self.all_windows(session, &ENDED, &mut walk, read_row).await? {
            if let Ok(Entry::Partial { part: Some(meeting), .. }) = &listed.entry
                && self.number_of(session, meeting).await?.as_ref() == Some(number)
                && matching.iter().all(|earlier| earlier.source_id != listed.source_id)
            {
                matching.push(listed);
            }
        }
        pages.send(matching, None).await?;
        Ok(walk.cut_short_at().map_or_else(Reach::default, Reach::from))
    }

    pub(super) async fn read_past_meeting(
        &self,
        session: &Session,
        ask: Ask<PastMeeting>,
    ) -> Result<Fetched<PastMeeting>> {
        let mut meeting = match ask.part {
            Some(meeting) => *meeting,
            None => self.read_instance(session, &ask.id).await?,
        };
        if !ask.is_recheck {
            meeting.meeting_number = self.number_of(session, &meeting).await?;
        }
        let last_known = meeting.ended_at.or(meeting.started_at);
        meeting.unfinished =
            last_known.is_some_and(|time| Timestamp::now() - time < PARTICIPANTS_SETTLE);
        let mut gap = None;
        match self.participants(session, &meeting).await {
            Ok(participants) => meeting.participants = participants,
            // They may only be late. A refusal that lasts is recorded once the meeting has settled.
            Err(error) if is_refusal(&error) && meeting.unfinished => {}
            Err(error) if is_refusal(&error) => gap = Some(error.with_kind(ErrorKind::NotServed)),
            Err(error) => return Err(error),
        }
        meeting.participant_count =
            Some(meeting.participants.len() as i64).filter(|count| *count > 0);
        Ok(Fetched { gap, ..meeting.into() })
    }

    async fn read_instance(&self, session: &Session, id: &str) -> Result<PastMeeting> {
        let decode = |reply: Json| {
            if !wire::is_hosted(reply, session) {
                return Err(Error::new(ErrorKind::Forbidden, "someone else hosted it"));
            }
            wire::past_meeting(reply, &session.user_id)
        };
        self.get_meeting(session, calls::PAST_MEETING, id, decode).await
    }

    /// Join times may default to the last week, so they are sent, a day either side.
    async fn participants(
        &self,
        session: &Session,
        meeting: &PastMeeting,
    ) -> Result<Vec<Participant>> {
        let mut query = vec![("meetingId", meeting.source_id.clone())];
        if let Some(start) = meeting.started_at.or(meeting.ended_at) {
            let from = start - DAY;
            let to = (meeting.ended_at.unwrap_or(start).max(start) + DAY)
                .min(from + LONGEST_JOIN_WINDOW);
            query.extend([("joinTimeFrom", from.to_string()), ("joinTimeTo", to.to_string())]);
        }
        let query: Vec<_> = query.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let list = List { what: calls::PARTICIPANTS, path: "meetingParticipants", query: &query };
        let people = self.all_pages(session, &list, wire::connections).await?;
        Ok(people.into_iter().flatten().collect())
    }

    /// The number of the meeting's series. One in a personal room may have only its occurrence's.
    async fn number_of(&self, session: &Session, meeting: &PastMeeting) -> Result<Option<String>> {
        if meeting.meeting_number.is_some() {
            return Ok(meeting.meeting_number.clone());
        }
        for id in [wire::series_id(meeting), meeting.occurrence_id.clone()].into_iter().flatten() {
            let slot = self.numbers.slot(&session.user_id, &id);
            if let Some(number) = slot.get_or_try_init(|| self.read_number(session, &id)).await? {
                return Ok(Some(number.clone()));
            }
        }
        Ok(None)
    }

    async fn read_number(&self, session: &Session, id: &str) -> Result<Option<String>> {
        let decode = |series: Json| Ok(series.id("meetingNumber"));
        match self.get(session, calls::NUMBER, &["meetings", id], decode).await {
            Err(error) if is_refusal(&error) => Ok(None),
            other => other,
        }
    }
}

/// The row is all of the meeting but its participants. While they may still come, the meeting
/// is unfinished, and so is fetched again whatever its digest.
fn entry(row: Json, session: &Session) -> Listed<PastMeeting> {
    let listed = Listed::read(row, "id", wire::time_if_valid(row, "start"), || {
        let meeting = wire::past_meeting(row, &session.user_id)?;
        let digest = fingerprint(&meeting.raw);
        Ok(Entry::part(meeting, Some(digest)))
    });
    Listed { kind: wire::kind(row), ..listed }
}
