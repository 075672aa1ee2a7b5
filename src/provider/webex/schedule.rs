//! Series, with Webex's own occurrences. Its rules are never expanded: it does not say in which
//! zone a series keeps its time of day, so they would drift at daylight saving.

use std::collections::{BTreeMap, HashSet};

use super::calls;
use super::client::{Client, is_refusal};
use super::paging::List;
use super::windows::{Walk, earliest};
use super::wire;
use crate::model::{DAY, ScheduledMeeting, Span, Timestamp};
use crate::provider::json::Json;
use crate::provider::{
    Ask, Entry, Error, ErrorKind, Fetched, Listed, Result, ScheduleQuery, Session,
};
use crate::support::fingerprint;

const YEAR: i64 = 365 * DAY;
/// Without `current=false` a series has the times of its next occurrence.
const SERIES: List = List {
    what: calls::SERIES,
    path: "meetings",
    query: &[("meetingType", "meetingSeries"), ("current", "false")],
};
const OCCURRENCES: List = List {
    what: calls::OCCURRENCES,
    path: "meetings",
    query: &[("meetingType", "scheduledMeeting")],
};

/// A row of the list of occurrences.
enum Row {
    OfSeries(Occurrence),
    /// A personal-room meeting, or a row that cannot be tied to any series.
    Alone(Listed<ScheduledMeeting>),
}

struct Occurrence {
    series: String,
    id: Option<String>,
    span: Result<Option<Span>>,
}

impl Client {
    /// Two listings give everything but the invitees.
    pub(super) async fn list_schedule(
        &self,
        session: &Session,
        query: ScheduleQuery,
    ) -> Result<Vec<Listed<ScheduledMeeting>>> {
        let now = Timestamp::now();
        let (start, end) = (earliest(query.since, query.created_at, now), now + YEAR);
        let read_series = |row: Json| wire::is_hosted(row, session).then(|| entry(row, session));
        let mut listed =
            self.all_windows(session, &SERIES, &mut Walk::new(start, end), read_series).await?;

        let mut walk = Walk::new(start, end);
        let read_row =
            |row: Json| wire::is_hosted(row, session).then(|| occurrence_row(row, session));
        let mut by_series = BTreeMap::<String, Vec<Occurrence>>::new();
        for row in self.all_windows(session, &OCCURRENCES, &mut walk, read_row).await? {
            match row {
                Row::OfSeries(found) => {
                    by_series.entry(found.series.clone()).or_default().push(found)
                }
                Row::Alone(entry) => listed.push(entry),
            }
        }
        let mut seen = HashSet::new();
        listed.retain(|entry| seen.insert(entry.source_id.clone()));

        let from = walk.cut_short_at().unwrap_or(start);
        for series in &mut listed {
            let occurrences = by_series.remove(&series.source_id).unwrap_or_default();
            if let Ok(Entry::Partial { part: Some(meeting), .. }) = &mut series.entry
                && let Err(error) = attach(meeting, occurrences, from)
            {
                series.entry = Err(error);
            }
        }
        // These were made between the two listings.
        listed
            .extend(by_series.into_keys().map(|id| Listed::new(id, None, Ok(Entry::reference()))));
        Ok(listed)
    }

    pub(super) async fn read_scheduled(
        &self,
        session: &Session,
        ask: Ask<ScheduledMeeting>,
    ) -> Result<Fetched<ScheduledMeeting>> {
        let mut series = match ask.part {
            Some(series) => *series,
            None => match self.read_unlisted(session, &ask.id).await? {
                Unlisted::Series(series) => self.with_occurrences(session, series).await?,
                Unlisted::InPersonalRoom(meeting) => return Ok(meeting.into()),
            },
        };
        let list = List {
            what: calls::INVITEES,
            path: "meetingInvitees",
            query: &[("meetingId", &ask.id)],
        };
        let mut gap = None;
        match self.all_pages(session, &list, |invitee| Ok(invitee.id("email"))).await {
            Ok(invitees) => series.invitees = invitees.into_iter().flatten().collect(),
            Err(error) if is_refusal(&error) => gap = Some(of_a_part(error)),
            Err(error) => return Err(error),
        }
        Ok(Fetched { gap, ..series.into() })
    }

    async fn read_unlisted(&self, session: &Session, id: &str) -> Result<Unlisted> {
        let decode = |reply: Json| {
            if !wire::is_hosted(reply, session) {
                return Err(Error::new(ErrorKind::Forbidden, "someone else hosts it"));
            }
            let meeting = wire::scheduled(reply, &session.user_id)?;
            let is_in_room = wire::is_in_personal_room(reply);
            Ok(if is_in_room {
                Unlisted::InPersonalRoom(meeting)
            } else {
                Unlisted::Series(meeting)
            })
        };
        self.get_meeting(session, calls::MEETING, id, decode).await
    }

    async fn with_occurrences(
        &self,
        session: &Session,
        mut series: ScheduledMeeting,
    ) -> Result<ScheduledMeeting> {
        let now = Timestamp::now();
        let start = series.starts_at.unwrap_or(now).clamp(now - YEAR, now);
        let query = [OCCURRENCES.query, &[("meetingSeriesId", &series.source_id)]].concat();
        let read_row = |row: Json| occurrence(row).ok().filter(|it| it.series == series.source_id);
        let mut walk = Walk::new(start, now + YEAR);
        let list = List { query: &query, ..OCCURRENCES };
        let found =
            self.all_windows(session, &list, &mut walk, read_row).await.map_err(of_a_part)?;
        attach(&mut series, found, walk.cut_short_at().unwrap_or(start))?;
        Ok(series)
    }
}

enum Unlisted {
    Series(ScheduledMeeting),
    InPersonalRoom(ScheduledMeeting),
}

/// A refusal of one meeting's invitees or occurrences neither deletes it nor ends the stream.
fn of_a_part(error: Error) -> Error {
    if is_refusal(&error) { error.with_kind(ErrorKind::Rejected) } else { error }
}

/// No listing shows invitees, so a series must be asked about for as long as it has a future.
fn entry(row: Json, session: &Session) -> Listed<ScheduledMeeting> {
    let listed = Listed::read(row, "id", wire::time_if_valid(row, "start"), || {
        let meeting = wire::scheduled(row, &session.user_id)?;
        if wire::is_in_personal_room(row) {
            return Ok(Entry::whole(meeting));
        }
        let digest = meeting.expired.then(|| fingerprint(&meeting.raw));
        Ok(Entry::part(meeting, digest))
    });
    Listed { kind: wire::kind(row), ..listed }
}

fn occurrence_row(row: Json, session: &Session) -> Row {
    if wire::is_in_personal_room(row) {
        return Row::Alone(entry(row, session));
    }
    match occurrence(row) {
        Ok(occurrence) => Row::OfSeries(occurrence),
        Err(error) => Row::Alone(Listed::read(row, "meetingSeriesId", None, || Err(error))),
    }
}

fn occurrence(row: Json) -> Result<Occurrence> {
    Ok(Occurrence {
        series: row.required_id("meetingSeriesId")?,
        id: row.id("id"),
        span: wire::span(row),
    })
}

/// Gives a series its occurrences, which are all that it has from `from` to a year ahead.
fn attach(series: &mut ScheduledMeeting, found: Vec<Occurrence>, from: Timestamp) -> Result<()> {
    let mut dates = Vec::new();
    for Occurrence { id, span, .. } in found {
        let span = span.map_err(|error| error.during("an occurrence"))?;
        dates.extend(span.map(|span| (span, id)));
    }
    dates.sort_by(|(a, a_id), (b, b_id)| (a.starts_at, a_id).cmp(&(b.starts_at, b_id)));
    dates.dedup();
    // A one-off is its own occurrence, even if it lies beyond the year that was listed.
    if dates.is_empty() && series.rrule.is_none() {
        let starts_at = series.starts_at.filter(|starts_at| *starts_at >= from);
        dates
            .extend(starts_at.map(|starts_at| (Span { starts_at, ends_at: series.ends_at }, None)));
    }
    (series.occurrences, series.occurrence_ids) = dates.into_iter().unzip();
    series.occurrences_from = Some(from);
    Ok(())
}
