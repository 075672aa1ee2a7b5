//! Scheduled meetings. Every secret in a reply contains the meeting's passcode, so one search finds any leak.

use chrono::Utc;
use serde_json::{Value, json};

use super::call::Call;
use super::errors::{error, invalid, no_meeting};
use super::forms::{join_url, timestamp};
use super::paging::Pager;
use crate::reply::{Handled, Merged, Reply, extend};
use crate::sample::{scramble, zoom_uuid};
use crate::{Company, Meeting, Recurrence, Repeat, User};

/// The description's limit on a series' occurrences; here it bounds the upcoming ones.
const MAX_OCCURRENCES: usize = 50;

pub(super) fn list(call: &Call) -> Handled {
    let company = &call.query.world.company;
    if company.members.get(&call.user_index).is_some_and(|it| it.barred_from_hosting) {
        return Err(error(400, 3161, "Meeting hosting and scheduling are not allowed."));
    }
    let is_upcoming = |meeting: &Meeting| meeting.next_after(Utc::now()).is_some();
    let mut meetings: Vec<_> = call.user.meetings.iter().collect();
    meetings.retain(|it| !call.is_webinar(&it.number) && it.exists_on_zoom());
    match call.query.param("type").as_deref() {
        None | Some("scheduled") => {}
        Some("upcoming" | "upcoming_meetings") => meetings.retain(|it| is_upcoming(it)),
        Some("previous_meetings") => meetings.retain(|it| !is_upcoming(it)),
        Some("live") => meetings.clear(),
        Some(_) => return Err(invalid("type")),
    }
    let body = Pager::new(call.query)
        .page("meetings", &meetings, |it| Merged(summary(company, call.user, it), &it.extra))?;
    Ok(Reply::ok(&body))
}

pub(super) fn get(call: &Call) -> Handled {
    let meeting = find(call).ok_or_else(no_meeting)?;
    if call.is_webinar(&meeting.number) {
        return Err(error(400, 3000, "Cannot access webinar info."));
    }
    Ok(details(call, meeting))
}

/// The meeting or webinar with the number in the path.
pub(super) fn find<'a>(call: &Call<'a>) -> Option<&'a Meeting> {
    call.user.meetings.iter().find(|it| call.id.parse() == Ok(it.id) && it.exists_on_zoom())
}

pub(super) fn details(call: &Call, meeting: &Meeting) -> Reply {
    let Meeting { id, passcode, .. } = meeting;
    let invitees = meeting.invitees.iter().map(|email| json!({ "email": email }));
    let mut body = summary(&call.query.world.company, call.user, meeting);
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
            call.query.param("show_previous_occurrences").as_deref() == Some("true");
        body["recurrence"] = recurrence(rule);
        body["occurrences"] = occurrences(meeting, with_previous);
        if call.query.world.options.series_start_time {
            body["start_time"] = timestamp(meeting.start).into();
        }
    }
    Reply::ok(&Merged(body, &meeting.extra))
}

/// The `object` of an event about a scheduled meeting.
pub(crate) fn event_scheduled(company: &Company, user: &User, meeting: &Meeting) -> Value {
    let mut body = summary(company, user, meeting);
    body["start_time"] = timestamp(meeting.start).into();
    body.as_object_mut().map(|fields| fields.remove("created_at"));
    body
}

pub(super) fn summary(company: &Company, user: &User, meeting: &Meeting) -> Value {
    // The UUID is that of the next instance, so it changes each time the meeting is held.
    let times_held = user.history.iter().filter(|past| past.number == meeting.number).count();
    let mut body = json!({
        "id": meeting.id,
        "uuid": zoom_uuid(scramble(meeting.id) ^ scramble(times_held as u64)),
        "host_id": user.id,
        "topic": meeting.title,
        "type": company.meeting_type(user, &meeting.number),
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
