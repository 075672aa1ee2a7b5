//! Every meeting that an account held, from its reports, newest first.
//!
//! Neither the zone of a report's dates nor whether `to` counts is documented. So windows share
//! their boundary day, and both ends of the whole span are padded.

use chrono::{Days, NaiveDate};
use futures_util::{StreamExt, stream};

use super::client::{self, Client};
use super::endpoints::{HISTORY_REPORT, HOST_REPORT, HOSTS_REPORT};
use super::errors::{self, BAD_PARAMETER};
use super::{scopes, window, wire};
use crate::model::{ConnectedBy, DAY, HOUR, Kind, MINUTE, PastMeeting, Timestamp};
use crate::provider::json::{Json, seconds_between};
use crate::provider::{
    Entry, Error, ErrorKind, Host, Listed, Pages, Query, Reach, Result, Session,
};
use crate::support::fingerprint;

/// The API promises six months, and the portal shows fifteen.
const PROMISED_REACH: i64 = 180 * DAY;
const FURTHEST_REACH: i64 = 460 * DAY;
/// This holds the newest week. With its boundary day, no window is longer than a month.
const FIRST_WINDOW: u64 = 10;
const LONGEST_WINDOW: u64 = 27;
/// After this many requests for hosts' reports in a day, they are read four times daily.
const HOST_REPORTS_PER_DAY: usize = 1500;

type Rows = Vec<Listed<PastMeeting>>;

/// A date that has begun by `time` in every zone.
fn day_before(time: Timestamp) -> NaiveDate {
    (time - DAY).date()
}

/// A date that has not begun at `time` in any zone. The earliest is 14 hours ahead of UTC.
fn day_after(time: Timestamp) -> NaiveDate {
    (time + 14 * HOUR + DAY).date()
}

/// Which dates to ask for next, on the way back to `oldest`.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Windows {
    oldest: NaiveDate,
    /// Everything from this day on has been listed.
    done_to: NaiveDate,
    length: u64,
    /// The latest day that Zoom has called out of reach.
    refused: Option<NaiveDate>,
}

impl Windows {
    /// A recent run's few days go in one window if they fit: a boundary day is paid for twice.
    fn new(oldest: NaiveDate, done_to: NaiveDate, members: usize) -> Self {
        let is_short = (done_to - oldest).num_days() <= FIRST_WINDOW.cast_signed();
        let length = if is_short {
            window::greatest_length(members, FIRST_WINDOW)
        } else {
            window::first_length(members, FIRST_WINDOW)
        };
        Self { oldest, done_to, length, refused: None }
    }

    /// Once a day is refused, this closes in on the first that is served.
    fn next_start(&self) -> Option<NaiveDate> {
        let room = match self.refused {
            Some(refused) => (self.done_to - refused).num_days() / 2,
            None => (self.done_to - self.oldest).num_days(),
        };
        (room > 0).then(|| self.done_to - Days::new(room.unsigned_abs().min(self.length)))
    }

    fn served(&mut self, start: NaiveDate, rows: usize) {
        let days = (self.done_to - start).num_days().unsigned_abs() + 1;
        self.length = window::next_length(days, rows, LONGEST_WINDOW);
        self.done_to = start;
    }
}

impl Client {
    pub async fn walk_reports(
        &self,
        session: &Session,
        query: &Query,
        pages: Pages<PastMeeting>,
    ) -> Result<Reach> {
        let now = Timestamp::now();
        let since = query.since.unwrap_or(now - FURTHEST_REACH).max(now - FURTHEST_REACH);
        let newest = day_after(query.until.unwrap_or(now));
        let done_to =
            query.position.as_deref().and_then(|text| text.parse().ok()).unwrap_or(newest);
        let oldest = day_before(since.min(now));
        let mut windows = Windows::new(oldest, done_to, query.hints.members.len());
        let mut oldest_found = now;
        while let Some(start) = windows.next_start() {
            pages.room().await;
            let is_newest = windows.done_to > now.date();
            match self.report(session, query, [start, windows.done_to], is_newest).await {
                Ok(mut rows) => {
                    rows.sort_by_key(|row| std::cmp::Reverse(row.at));
                    oldest_found =
                        rows.iter().filter_map(|row| row.at).fold(oldest_found, Ord::min);
                    windows.served(start, rows.len());
                    pages.send(rows, Some(start.to_string())).await?;
                }
                Err(error) if !is_newest && is_out_of_reach(&error) => {
                    windows.refused = Some(start)
                }
                Err(error) => return Err(error),
            }
        }
        // An empty answer for older days may only mean that they are no longer kept.
        let from = match windows.refused {
            Some(_) => Timestamp::start_of(windows.done_to) + DAY,
            None => oldest_found.min(now - PROMISED_REACH),
        };
        let (day, spent) = self.reports.lock().spent;
        let is_costly = day == now.unix() / DAY && spent > HOST_REPORTS_PER_DAY;
        Ok(Reach { from: Some(from), rest_until: is_costly.then(|| now + 6 * HOUR) })
    }

    /// One that ended in the last day or so.
    pub async fn reported_webinar(
        &self,
        session: &Session,
        uuid: &str,
    ) -> Result<(PastMeeting, Option<Host>)> {
        let now = Timestamp::now();
        let days = [day_before(now), day_after(now)];
        let mut rows = Err(Error::new(ErrorKind::NotServed, "no report lists the webinar"));
        if session.connection == ConnectedBy::Account && self.may_ask_for_history(now) {
            rows = self.history_report(session, days, "webinar").await;
            if rows.as_ref().is_err_and(errors::is_refusal) {
                self.reports.lock().refused_at = Some(now);
            }
        }
        if !self.may_ask_for_history(now)
            && session.connection == ConnectedBy::Account
            && !session.user_id.is_empty()
        {
            rows = self.host_report(session, session.user_id.clone(), days).await;
        }
        let rows = rows?;
        let found = rows.into_iter().find(|row| row.source_id == uuid);
        match found.map(|row| Ok::<_, Error>((row.entry?, row.host))).transpose()? {
            Some((Entry::Partial { part: Some(webinar), .. }, host)) => {
                Ok((PastMeeting { kind: Kind::Webinar, ..*webinar }, host))
            }
            _ => Err(Error::new(ErrorKind::NotFound, "the report does not hold the webinar yet")),
        }
    }

    fn may_ask_for_history(&self, now: Timestamp) -> bool {
        self.reports.lock().refused_at.is_none_or(|refused| now - refused > DAY)
    }

    /// One window's rows.
    async fn report(
        &self,
        session: &Session,
        query: &Query,
        days: [NaiveDate; 2],
        is_newest: bool,
    ) -> Result<Rows> {
        let now = Timestamp::now();
        if self.may_ask_for_history(now) {
            match self.history_report(session, days, "all").await {
                Err(error)
                    if errors::is_refusal(&error) && (is_newest || !is_out_of_reach(&error)) =>
                {
                    self.reports.lock().refused_at = Some(now);
                }
                rows => return rows,
            }
        }
        self.hosts_reports(session, query, days).await
    }

    async fn history_report(
        &self,
        session: &Session,
        [from, to]: [NaiveDate; 2],
        kind: &str,
    ) -> Result<Rows> {
        let (from, to) = (from.to_string(), to.to_string());
        let query =
            [("from", &*from), ("to", &to), ("date_type", "end_time"), ("meeting_type", kind)];
        let decode = |page: Json| {
            // This report has no total, so an empty page may hold nothing but its paging.
            let rows = match client::items(page, "history_meetings") {
                Err(_) if page.has("page_size") && !page.has("history_meetings") => {
                    return Ok(Vec::new());
                }
                rows => rows?,
            };
            let entry = |row: Json| {
                listed(row, "meeting_uuid", row.id("host_email").map(Host::Address), history_row)
            };
            Ok(rows.map(entry).collect())
        };
        self.all_pages(session, HISTORY_REPORT, &["report", "history_meetings"], &query, decode)
            .await
    }

    async fn hosts_reports(
        &self,
        session: &Session,
        query: &Query,
        days: [NaiveDate; 2],
    ) -> Result<Rows> {
        let [from, to] = days.map(|day| day.to_string());
        let filter = [("type", "active"), ("from", &from), ("to", &to)];
        let decode = |page: Json| {
            Ok(client::items(page, "users")?.filter_map(|user| user.id("id")).collect())
        };
        let hosts = if !query.hosts.is_empty() {
            Ok(query.hosts.clone())
        } else if scopes::may(session, scopes::HOSTS_REPORT).await? {
            self.all_pages(session, HOSTS_REPORT, &["report", "users"], &filter, decode).await
        } else {
            Ok(query.hints.members.clone())
        };
        let hosts = match hosts {
            Err(error) if errors::lacks_scope(&error) => query.hints.members.clone(),
            hosts => hosts?,
        };
        self.spend(2 * hosts.len());
        let report = |host: String| async move {
            (self.host_report(session, host.clone(), days).await, host)
        };
        let mut reports = stream::iter(hosts).map(report).buffer_unordered(query.width.get());
        let (mut all, mut was_served, mut trouble) = (Vec::new(), !query.hosts.is_empty(), None);
        while let Some((report, host)) = reports.next().await {
            match report {
                Ok(rows) => {
                    was_served = true;
                    all.extend(rows);
                }
                Err(error)
                    if error.stops_the_run()
                        || errors::lacks_scope(&error)
                        || is_out_of_reach(&error) =>
                {
                    return Err(error);
                }
                // One host's trouble is an entry that fails, and holds back no other.
                Err(error) => {
                    trouble = Some(error.clone()).filter(|error| !error.is(ErrorKind::Rejected));
                    let is_lasting = errors::is_refusal(&error);
                    all.push(Listed::host_refused(
                        host,
                        if is_lasting { error.with_kind(ErrorKind::NotServed) } else { error },
                    ));
                }
            }
        }
        trouble.filter(|_| !was_served).map_or(Ok(all), Err)
    }

    /// Meetings of one are a report of their own.
    async fn host_report(
        &self,
        session: &Session,
        host: String,
        days: [NaiveDate; 2],
    ) -> Result<Rows> {
        let [from, to] = days.map(|day| day.to_string());
        let entry =
            |row: Json| listed(row, "uuid", Some(Host::Id(host.clone())), wire::past_meeting);
        let decode = |page: Json| Ok(client::items(page, "meetings")?.map(entry).collect());
        let (path, mut all) = (["report", "users", &host, "meetings"], Vec::new());
        for kind in ["past", "pastOne"] {
            let query = [("type", kind), ("from", &from), ("to", &to)];
            all.extend(self.all_pages(session, HOST_REPORT, &path, &query, decode).await?);
        }
        Ok(all)
    }

    fn spend(&self, requests: usize) {
        let (today, spent) = (Timestamp::now().unix() / DAY, &mut self.reports.lock().spent);
        *spent = (today, requests + if spent.0 == today { spent.1 } else { 0 });
    }
}

fn is_out_of_reach(error: &Error) -> bool {
    error.code() == Some(BAD_PARAMETER) || error.is(ErrorKind::TooOld)
}

fn listed(
    row: Json,
    id_key: &str,
    host: Option<Host>,
    read: fn(Json) -> Result<PastMeeting>,
) -> Listed<PastMeeting> {
    let mut kind = Kind::Meeting;
    let listed = Listed::read(row, id_key, row.time_if_valid("start_time"), || {
        let meeting = read(row)?;
        let digest = digest(&meeting);
        kind = meeting.kind;
        Ok(Entry::part(meeting, Some(digest)))
    });
    Listed { kind, host, ..listed }
}

/// Only what every reply about a past meeting holds, so that one fetched after an event is not
/// fetched again when it reaches the report.
pub fn digest(meeting: &PastMeeting) -> String {
    let PastMeeting { title, started_at, ended_at, participant_count, .. } = meeting;
    fingerprint(serde_json::json!([title, started_at, ended_at, participant_count]).to_string())
}

fn history_row(row: Json) -> Result<PastMeeting> {
    let (started_at, ended_at) = (row.time("start_time")?, row.time("end_time")?);
    let rounded = row.positive("duration").map(|minutes| minutes.saturating_mul(MINUTE));
    let is_webinar = row.str("type").is_some_and(|kind| kind.eq_ignore_ascii_case("webinar"));
    let kind = if is_webinar { Kind::Webinar } else { Kind::Meeting };
    Ok(PastMeeting {
        meeting_number: row.id("meeting_id").map(|number| number.replace(' ', "")),
        title: row.text("topic"),
        started_at,
        ended_at,
        duration_seconds: seconds_between(started_at, ended_at).or(rounded),
        participant_count: row.positive("participants"),
        raw: row.raw(&[]),
        ..PastMeeting::unknown(&row.required_id("meeting_uuid")?, kind)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_padded_dates_hold_a_time_in_every_zone_at_every_hour() {
        let midnight = Timestamp::start_of("2027-03-01".parse().unwrap());
        for now in (0..24).map(|hour| midnight + hour * HOUR) {
            for offset in (-12..=14).map(|hours| hours * HOUR) {
                let start_of = |day| Timestamp::start_of(day) - offset;
                assert!((start_of(day_before(now))..start_of(day_after(now))).contains(&now));
                let first_window = start_of(day_after(now) - Days::new(FIRST_WINDOW));
                assert!(first_window <= now - 7 * DAY);
            }
        }
    }

    #[test]
    fn a_backfill_is_cut_up_sooner_than_the_recent_days() {
        let today: NaiveDate = "2027-03-01".parse().unwrap();
        for (members, span, days) in
            [(200, 460, 10), (10_000, 460, 2), (10_000, 7, 7), (20_000, 9, 5), (40_000, 5, 2)]
        {
            let windows = Windows::new(today - Days::new(span), today, members);
            assert_eq!(windows.next_start(), Some(today - Days::new(days)));
        }
    }

    #[test]
    fn windows_leave_no_gap_and_end_on_the_first_day_that_is_served() {
        let today: NaiveDate = "2027-03-01".parse().unwrap();
        let oldest = today - Days::new(460);
        for (reach, rows) in [(20, 0), (181, 500), (184, 90_000), (500, 10)] {
            let first_served = today - Days::new(reach);
            let mut windows = Windows::new(oldest, today, rows);
            let mut refusals = 0;
            while let Some(start) = windows.next_start() {
                let earliest = windows.done_to - Days::new(LONGEST_WINDOW);
                assert!((earliest..windows.done_to).contains(&start));
                if start < first_served {
                    windows.refused = Some(start);
                    refusals += 1;
                } else {
                    windows.served(start, rows);
                }
            }
            assert_eq!(windows.done_to, first_served.max(oldest));
            assert!(refusals <= 6);
        }
    }
}
