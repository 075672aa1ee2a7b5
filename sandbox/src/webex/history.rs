//! Meeting instances and their participants.

use std::cmp::Reverse;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::call::{Call, SITE, WEEK, check_length, forbidden, invalid, not_found, timestamp};
use crate::reply::{Handled, Merged, Reply, extend};
use crate::sample::{uuid, webex_id};
use crate::{Participant, PastMeeting, User};

/// The most that one query lists.
const MOST_INSTANCES: usize = 10_000;
const LONGEST_JOIN_WINDOW: TimeDelta = TimeDelta::days(90);

pub(super) fn list(call: &Call) -> Handled {
    let mut window = call.past_window()?;
    if call.options.history_strays {
        window = window.start - TimeDelta::days(1)..window.end + TimeDelta::days(1);
    }
    let mut found: Vec<_> = visible(call).filter(|(_, it)| window.contains(&it.start)).collect();
    if call.request.param("state").is_some_and(|state| state != "ended") {
        found.clear();
    }
    found.sort_by_key(|(_, past)| Reverse(past.start));
    found.truncate(MOST_INSTANCES);
    call.page(&found, |&(host, past)| Merged(instance_json(host, past), &past.extra))
}

pub(super) fn get(call: &Call) -> Handled {
    let (host, past) = visible(call).find(|(_, it)| it.id == call.id).ok_or_else(not_found)?;
    Ok(Reply::ok(&Merged(instance_json(host, past), &past.extra)))
}

/// The id of a series gives its last instance.
pub(super) fn participants(call: &Call) -> Handled {
    let id = call.request.param("meetingId").ok_or_else(|| invalid("meetingId"))?;
    let named = visible(call).filter(|(_, it)| it.id == id || webex_id(&it.number) == id);
    let (host, past) = named.max_by_key(|(_, it)| it.start).ok_or_else(not_found)?;
    if !call.is_caller(host) {
        return Err(forbidden());
    }
    call.check_age(past.start, call.options.participants_kept)?;
    let now = Utc::now();
    let mut window = call.window(["joinTimeFrom", "joinTimeTo"], now - WEEK..now)?;
    check_length(&window, Some(LONGEST_JOIN_WINDOW))?;
    if !call.options.join_times_default_to_week && !call.request.query.contains("joinTime") {
        window.start = DateTime::UNIX_EPOCH;
    }
    let is_complete = past.end + call.options.participants_delay <= now;
    let mut people: Vec<Vec<&Participant>> = Vec::new();
    for row in &past.participants {
        if !window.contains(&row.joined) || !(is_complete || row.moderator) {
            continue;
        }
        match people.iter_mut().find(|rows| row.email.is_some() && rows[0].email == row.email) {
            Some(rows) => rows.push(row),
            None => people.push(vec![row]),
        }
    }
    call.page(&people, |rows| person_json(host, past, rows))
}

/// The ids that tie an instance, or its recording, to the schedule.
pub(super) fn parent_ids(host: &User, past: &PastMeeting) -> Value {
    match host.held_as(past) {
        Some((meeting, occurrence)) => json!({
            "meetingSeriesId": host.series_id(meeting),
            "scheduledMeetingId": host.occurrence_id(meeting, &occurrence),
        }),
        None => json!({ "meetingSeriesId": webex_id(&past.number) }),
    }
}

pub(super) fn attended(user: &User, past: &PastMeeting) -> bool {
    past.participants.iter().any(|it| it.email.as_ref() == Some(&user.email))
}

/// The ended meetings that the caller hosted or attended.
fn visible<'a>(call: &Call<'a>) -> impl Iterator<Item = (&'a User, &'a PastMeeting)> {
    let ended_by = Utc::now() - call.options.history_delay;
    let all = call.hosts().flat_map(|(_, host)| host.history.iter().map(move |it| (host, it)));
    all.filter(move |(host, it)| {
        it.end <= ended_by && (call.is_caller(host) || attended(call.user, it))
    })
}

/// An instance has no meeting number.
fn instance_json(host: &User, past: &PastMeeting) -> Value {
    let mut body = json!({
        "id": past.id,
        "title": past.title,
        "meetingType": "meeting",
        "state": "ended",
        "timezone": "UTC",
        "start": timestamp(past.start),
        "end": timestamp(past.end),
        "hostUserId": host.id,
        "hostDisplayName": host.name,
        "hostEmail": host.email,
        "siteUrl": SITE,
        "webLink": format!("https://{SITE}/example/j.php?MTID=m{}", host.room_passcode),
        "password": host.room_passcode,
        "hostKey": format!("{}2", host.room_passcode),
        "telephony": { "accessCode": "", "callInNumbers": [] },
        "enabledBreakoutSessions": false,
        "scheduledType": "meeting",
        "hasRecording": host.recordings.iter().any(|it| it.meeting == past.id),
    });
    extend(&mut body, parent_ids(host, past));
    body
}

/// One person, whose connections are `rows`. A guest gets a made-up address.
fn person_json(host: &User, past: &PastMeeting, rows: &[&Participant]) -> Value {
    let first = rows[0];
    let identity =
        first.email.clone().unwrap_or_else(|| format!("{} {}", first.name, first.joined));
    let digest = Sha256::digest(identity);
    let person = uuid(digest.iter().take(16).fold(0, |bits, byte| bits << 8 | u128::from(*byte)));
    let is_host = first.email.as_ref() == Some(&host.email);
    let mut body = json!({
        "id": format!("{}_{person}", past.id),
        "host": first.moderator && is_host,
        "coHost": first.moderator && !is_host,
        "email": first.email.clone().unwrap_or_else(|| format!("{person}@guest.webex.localhost")),
        "displayName": first.name,
        "invitee": false,
        "muted": false,
        "state": "end",
        "joinedTime": rows.iter().map(|it| it.joined).min().map(timestamp),
        "leftTime": rows.iter().map(|it| it.left).max().map(timestamp),
        "meetingId": past.id,
        "meetingStartTime": timestamp(past.start),
        "hostEmail": host.email,
    });
    let devices: Vec<_> = rows.iter().filter_map(|row| device_json(row)).collect();
    if !devices.is_empty() {
        body["devices"] = devices.into();
    }
    body
}

fn device_json(row: &Participant) -> Option<Value> {
    Some(json!({
        "deviceType": row.webex_device()?,
        "joinedTime": timestamp(row.joined),
        "leftTime": timestamp(row.left),
        "durationSecond": (row.left - row.joined).num_seconds(),
    }))
}
