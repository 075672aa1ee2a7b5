//! Scheduled meetings. Every secret in a reply contains the meeting's passcode, so one search finds any leak.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use super::paging::page;
use super::{Call, invalid, join_url, no_meeting, timestamp};
use crate::reply::{Handled, Merged, Reply, extend};
use crate::sample::{scramble, zoom_uuid};
use crate::{Meeting, Recurrence, Repeat, User};

/// The description's limit on a series' occurrences; here it bounds the upcoming ones.
const MAX_OCCURRENCES: usize = 50;

pub(super) fn list(call: &Call) -> Handled {
    let is_upcoming = |meeting: &Meeting| meeting.next_after(Utc::now()).is_some();
    let mut meetings: Vec<_> = call.user.meetings.iter().filter(|it| exists(it)).collect();
    match call.request.param("type").as_deref() {
        None | Some("scheduled") => {}
        Some("upcoming" | "upcoming_meetings") => meetings.retain(|it| is_upcoming(it)),
        Some("previous_meetings") => meetings.retain(|it| !is_upcoming(it)),
        Some("live") => meetings.clear(),
        Some(_) => return Err(invalid("type")),
    }
    let body = page(call, "meetings", &meetings, |it| Merged(summary(call.user, it), &it.extra))?;
    Ok(Reply::ok(&body))
}

pub(super) fn get(call: &Call) -> Handled {
    let meeting = call.user.meetings.iter().find(|it| call.id.parse() == Ok(it.id) && exists(it));
    let meeting = meeting.ok_or_else(no_meeting)?;
    let Meeting { id, passcode, .. } = meeting;
    let invitees = meeting.invitees.iter().map(|email| json!({ "email": email }));
    let mut body = summary(call.user, meeting);
    let details = json!({
        "host_email": call.user.email,
        "status": "waiting",
        "start_url": format!("https://zoom.example.com/s/{id}?zak={passcode}.{:x}", fastrand::u64(..)),
        "password": passcode,
        "h323_password": passcode,
        "pstn_password": passcode,
        "encrypted_password": format!("{passcode}.1"),
        "dynamic_host_key": format!("{passcode}2"),
        "settings": {
            "auto_recording": "none",
            "use_pmi": false,
            "waiting_room": false,
            "meeting_invitees": invitees.collect::<Value>(),
        },
    });
    extend(&mut body, details);
    if let Some(rule) = &meeting.recurrence {
        let with_previous =
            call.request.param("show_previous_occurrences").as_deref() == Some("true");
        body["recurrence"] = recurrence(rule);
        body["occurrences"] = occurrences(meeting, with_previous);
        if call.options.series_start_time {
            body["start_time"] = timestamp(meeting.start).into();
        }
    }
    Ok(Reply::ok(&Merged(body, &meeting.extra)))
}

/// A one-off expires 30 days after it ends, and a series a year after its last occurrence.
fn exists(meeting: &Meeting) -> bool {
    let kept = TimeDelta::days(if meeting.recurrence.is_some() { 365 } else { 30 });
    !meeting.cancelled && meeting.next_after(Utc::now() - kept).is_some()
}

fn summary(user: &User, meeting: &Meeting) -> Value {
    // The UUID is that of the next instance, so it changes each time the meeting is held.
    let times_held = user.history.iter().filter(|past| past.number == meeting.number).count();
    let mut body = json!({
        "id": meeting.id,
        "uuid": zoom_uuid(scramble(meeting.id) ^ scramble(times_held as u64)),
        "host_id": user.id,
        "topic": meeting.title,
        "type": if meeting.recurrence.is_some() { 8 } else { 2 },
        "duration": (meeting.end - meeting.start).num_minutes(),
        "timezone": meeting.timezone,
        "created_at": timestamp(meeting.created),
        "join_url": join_url(&meeting.number, &meeting.passcode),
    });
    if meeting.recurrence.is_none() {
        body["start_time"] = timestamp(meeting.start).into();
    }
    body
}

fn recurrence(rule: &Recurrence) -> Value {
    let mut body = match &rule.repeat {
        Repeat::Daily => json!({ "type": 1 }),
        Repeat::Weekly(days) => {
            let days: Vec<_> =
                days.iter().map(|day| day.number_from_sunday().to_string()).collect();
            json!({ "type": 2, "weekly_days": days.join(",") })
        }
        Repeat::MonthlyByDay(day) => json!({ "type": 3, "monthly_day": day }),
        Repeat::MonthlyByWeek(week, day) => {
            json!({ "type": 3, "monthly_week": week, "monthly_week_day": day.number_from_sunday() })
        }
    };
    body["repeat_interval"] = rule.interval.into();
    match rule.until {
        Some(until) => body["end_date_time"] = timestamp(until).into(),
        None => body["end_times"] = rule.count.unwrap_or(0).into(),
    }
    body
}

fn occurrences(meeting: &Meeting, with_previous: bool) -> Value {
    let now = Utc::now();
    let previous = meeting.occurrences().take_while(|it| with_previous && it.end <= now);
    let upcoming = meeting.occurrences().skip_while(|it| it.end <= now).take(MAX_OCCURRENCES);
    let rows = previous.chain(upcoming).map(|it| {
        json!({
            "occurrence_id": it.planned.timestamp_millis().to_string(),
            "start_time": timestamp(it.start),
            "duration": (it.end - it.start).num_minutes(),
            "status": if it.deleted { "deleted" } else { "available" },
        })
    });
    rows.collect()
}
