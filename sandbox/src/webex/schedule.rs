//! Series, their occurrences and their invitees. Every secret in a reply contains the meeting's
//! passcode, so one search finds any leak.

use std::ops::Range;

use chrono::{TimeDelta, Utc, Weekday};
use serde_json::{Value, json};

use super::call::{Call, SITE, WEEK, check_length, error, invalid, not_found, timestamp};
use crate::reply::{Handled, Merged, Reply, extend};
use crate::time::Time;
use crate::{Meeting, Occurrence, Recurrence, Repeat, User, sample};

/// How far ahead of its planned start an occurrence can have been moved and still be found.
const LONGEST_MOVE: TimeDelta = TimeDelta::days(60);

/// Without `current=false`, a series has the times of its next occurrence.
pub(super) fn list_series(call: &Call) -> Handled {
    let window = window(call)?;
    let is_current = call.request.param("current").as_deref() != Some("false");
    let overlaps = |meeting: &Meeting| {
        meeting.start < window.end && meeting.next_after(window.start).is_some()
    };
    let series = visible(call).filter(|(host, it)| !host.is_in_room(it) && overlaps(it));
    call.page(&series.collect::<Vec<_>>(), |&(host, meeting)| {
        Merged(series_json(host, meeting, is_current), &meeting.extra)
    })
}

pub(super) fn list_occurrences(call: &Call) -> Handled {
    let window = window(call)?;
    let series_id = call.request.param("meetingSeriesId");
    let mut found = Vec::new();
    for (host, meeting) in visible(call) {
        if series_id.as_ref().is_some_and(|id| *id != host.series_id(meeting)) {
            continue;
        }
        let within = until(meeting, window.end).filter(|it| window.contains(&it.start));
        found.extend(within.map(|occurrence| (host, meeting, occurrence)));
    }
    found.sort_by_key(|(_, meeting, occurrence)| (occurrence.start, meeting.id));
    call.page(&found, |(host, meeting, it)| occurrence_json(host, meeting, it))
}

/// A series or an occurrence.
pub(super) fn get(call: &Call) -> Handled {
    let (host, meeting) = find(call, call.id)?;
    if !call.id.contains('_') && !host.is_in_room(meeting) {
        let is_current = call.request.param("current").as_deref() == Some("true");
        return Ok(Reply::ok(&Merged(series_json(host, meeting, is_current), &meeting.extra)));
    }
    let mut remaining = meeting.occurrences().filter(|it| !it.deleted);
    let occurrence = remaining.find(|it| host.occurrence_id(meeting, it) == call.id);
    Ok(Reply::ok(&occurrence_json(host, meeting, &occurrence.ok_or_else(not_found)?)))
}

pub(super) fn invitees(call: &Call) -> Handled {
    let id = call.request.param("meetingId").ok_or_else(|| invalid("meetingId"))?;
    let (host, meeting) = find(call, &id)?;
    if host.is_in_room(meeting) {
        return Err(error(400, "A scheduled personal room meeting is not supported."));
    }
    let mut addresses: Vec<_> = meeting.invitees.iter().collect();
    addresses.sort();
    call.page(&addresses, |email| {
        json!({
            "id": format!("{id}_{}", hex::encode(email)),
            "meetingId": id,
            "email": email,
            "displayName": sample::name(email),
            "coHost": false,
            "panelist": false,
        })
    })
}

fn window(call: &Call) -> Result<Range<Time>, Reply> {
    let now = Utc::now();
    let window = call.window(["from", "to"], now..now + WEEK)?;
    check_length(&window, call.options.schedule_window)?;
    Ok(window)
}

/// The meetings that the caller hosts or is invited to.
fn visible<'a>(call: &Call<'a>) -> impl Iterator<Item = (&'a User, &'a Meeting)> {
    let all = call.hosts().flat_map(|(_, host)| host.meetings.iter().map(move |it| (host, it)));
    all.filter(|(host, it)| {
        !it.cancelled && (call.is_caller(host) || it.invitees.contains(&call.user.email))
    })
}

fn find<'a>(call: &Call<'a>, id: &str) -> Result<(&'a User, &'a Meeting), Reply> {
    let series_id = id.split_once('_').map_or(id, |(series, _)| series);
    visible(call).find(|(host, it)| host.series_id(it) == series_id).ok_or_else(not_found)
}

/// The occurrences that could start before `end`. A deleted one just goes.
fn until(meeting: &Meeting, end: Time) -> impl Iterator<Item = Occurrence> {
    meeting
        .occurrences()
        .take_while(move |it| it.planned < end + LONGEST_MOVE)
        .filter(|it| !it.deleted)
}

fn series_json(host: &User, meeting: &Meeting, is_current: bool) -> Value {
    let next = meeting.next_after(Utc::now());
    let (start, end) = match next {
        Some(next) if is_current => (next.start, next.end),
        _ => (meeting.start, meeting.end),
    };
    let mut body = common_json(host, meeting, start, end);
    body["id"] = host.series_id(meeting).into();
    body["meetingType"] = "meetingSeries".into();
    body["state"] = if next.is_some() { "active" } else { "expired" }.into();
    if let Some(rule) = &meeting.recurrence {
        body["recurrence"] = rrule(rule).into();
    }
    body
}

fn occurrence_json(host: &User, meeting: &Meeting, occurrence: &Occurrence) -> Value {
    let was_held = || {
        host.history.iter().any(|past| {
            past.number == meeting.number
                && past.start < occurrence.end
                && occurrence.start < past.end
        })
    };
    let state = if occurrence.end > Utc::now() {
        "scheduled"
    } else if was_held() {
        "ended"
    } else {
        "missed"
    };
    let mut body = common_json(host, meeting, occurrence.start, occurrence.end);
    let own = json!({
        "id": host.occurrence_id(meeting, occurrence),
        "meetingSeriesId": host.series_id(meeting),
        "meetingType": "scheduledMeeting",
        "state": state,
        "isModified": occurrence.start != occurrence.planned,
    });
    extend(&mut body, own);
    body
}

fn common_json(host: &User, meeting: &Meeting, start: Time, end: Time) -> Value {
    let Meeting { number, passcode, .. } = meeting;
    json!({
        "meetingNumber": number,
        "title": meeting.title,
        "password": passcode,
        "phoneAndVideoSystemPassword": format!("{passcode}1"),
        "timezone": "UTC",
        "start": timestamp(start),
        "end": timestamp(end),
        "hostUserId": host.id,
        "hostDisplayName": host.name,
        "hostEmail": host.email,
        "hostKey": format!("{passcode}2"),
        "siteUrl": SITE,
        "webLink": format!("https://{SITE}/example/j.php?MTID=m{passcode}"),
        "sipAddress": format!("{number}@{SITE}"),
        "scheduledType": if host.is_in_room(meeting) { "personalRoomMeeting" } else { "meeting" },
        "telephony": { "accessCode": number, "callInNumbers": [] },
        "enabledBreakoutSessions": false,
        "enabledLiveStream": true,
        "liveStream": {
            "destination": "Example",
            "rtmpUrl": format!("rtmps://live.example.com/{passcode}3"),
            "streamUrl": "https://live.example.com/watch",
        },
    })
}

fn rrule(rule: &Recurrence) -> String {
    let code = |day: &Weekday| day.to_string()[..2].to_uppercase();
    let mut parts = vec![match &rule.repeat {
        Repeat::Daily => "FREQ=DAILY".to_owned(),
        Repeat::Weekly(days) => {
            format!("FREQ=WEEKLY;BYDAY={}", days.iter().map(code).collect::<Vec<_>>().join(","))
        }
        Repeat::MonthlyByDay(day) => format!("FREQ=MONTHLY;BYMONTHDAY={day}"),
        Repeat::MonthlyByWeek(week, day) => format!("FREQ=MONTHLY;BYDAY={week}{}", code(day)),
    }];
    parts.push(format!("INTERVAL={}", rule.interval));
    parts.extend(rule.count.map(|count| format!("COUNT={count}")));
    parts.extend(rule.until.map(|until| format!("UNTIL={}", until.format("%Y%m%dT%H%M%SZ"))));
    parts.join(";")
}
