//! Past meetings. These are most of a benchmark's bytes, so they are written without a JSON tree.

use chrono::{NaiveDate, NaiveTime, TimeDelta};
use serde::Serialize;
use serde_json::Value;

use super::errors::{error, not_found};
use super::query::{optional, page};
use crate::reply::{Handled, Merged, Reply, numeric};
use crate::time::{resolve, zone};
use crate::{Options, Participant, PastMeeting, Request, User};

pub(super) fn list(user: &User, options: &Options, request: &Request) -> Handled {
    let asked_zone = optional(request, "timezone", |name| name.parse().ok())?;
    let zone = options.date_zone.or(asked_zone).unwrap_or_else(|| zone(&user.timezone));
    let midnight = |day: NaiveDate| resolve(zone, day.and_time(NaiveTime::MIN));
    let last_day = TimeDelta::days(options.end_date_inclusive.into());
    let from = optional(request, "startDate", date)?.map(midnight);
    let to = optional(request, "endDate", date)?.map(|day| midnight(day + last_day));
    let number = request.param("meetingId");
    let matching = user.history.iter().filter(|past| {
        from.is_none_or(|from| past.start >= from)
            && to.is_none_or(|to| past.start < to)
            && number.as_ref().is_none_or(|number| *number == past.number)
    });
    let page = page(matching, |past| past.start, options, request)?;
    if page.is_empty() {
        return Err(error(404, "No meetings match"));
    }
    let rows = page.into_iter().map(|past| row(user, options, past, options.participants_in_list));
    Ok(Reply::ok(&rows.collect::<Vec<_>>()))
}

pub(super) fn get(user: &User, options: &Options, guid: &str) -> Handled {
    let past = user.history.iter().find(|past| past.id == guid).ok_or_else(not_found)?;
    Ok(Reply::ok(&row(user, options, past, true)))
}

fn date(text: &str) -> Option<NaiveDate> {
    NaiveDate::parse_from_str(text, "%m/%d/%Y").ok().filter(|_| text.len() == "MM/DD/YYYY".len())
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row<'a> {
    meeting_guid: &'a str,
    meeting_numeric_id: &'a str,
    title: &'a str,
    description: (),
    user_id: Value,
    leader_info: Leader<'a>,
    start_time: i64,
    end_time: i64,
    start_time_zone: &'a str,
    meeting_duration: i64,
    max_participant_count: usize,
    total_participant_minutes: i64,
    meeting_status: &'a str,
    processing_status: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    participant_list: Option<Vec<Connection<'a>>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Leader<'a> {
    leader_id: Value,
    first_name: &'a str,
    last_name: &'a str,
    user_name: &'a str,
    email: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Connection<'a> {
    participant_guid: String,
    endpoint_name: &'a str,
    email: Option<&'a str>,
    join_time: i64,
    disconnect_time: i64,
    minutes: i64,
    device_type: &'a str,
    remote_address: &'a str,
    is_moderator: bool,
    is_encrypted: bool,
}

fn row<'a>(
    user: &'a User,
    options: &Options,
    past: &'a PastMeeting,
    with_participants: bool,
) -> Merged<'a, Row<'a>> {
    let (first_name, last_name) = user.first_and_last_name();
    let all = &past.participants;
    let present_at = |time| all.iter().filter(|it| (it.joined..it.left).contains(&time)).count();
    let connections = all.iter().enumerate().map(|(index, it)| connection(past, index, it));
    let row = Row {
        meeting_guid: &past.id,
        meeting_numeric_id: &past.number,
        title: &past.title,
        description: (),
        user_id: numeric(&user.id),
        leader_info: Leader {
            leader_id: numeric(&user.id),
            first_name,
            last_name,
            user_name: user.username(),
            email: &user.email,
        },
        start_time: past.start.timestamp_millis(),
        end_time: past.end.timestamp_millis(),
        start_time_zone: &user.timezone,
        meeting_duration: options.duration_unit.measure(past.end - past.start),
        max_participant_count: all.iter().map(|it| present_at(it.joined)).max().unwrap_or(0),
        total_participant_minutes: all.iter().map(|it| (it.left - it.joined).num_minutes()).sum(),
        meeting_status: "Complete",
        processing_status: "PROCESSED",
        participant_list: with_participants.then(|| connections.collect()),
    };
    Merged(row, &past.extra)
}

fn connection<'a>(
    past: &PastMeeting,
    index: usize,
    participant: &'a Participant,
) -> Connection<'a> {
    Connection {
        participant_guid: format!("{}:{index}", past.id),
        endpoint_name: &participant.name,
        email: participant.email.as_deref(),
        join_time: participant.joined.timestamp_millis(),
        disconnect_time: participant.left.timestamp_millis(),
        minutes: (participant.left - participant.joined).num_minutes(),
        device_type: participant.device(),
        remote_address: "192.0.2.10",
        is_moderator: participant.moderator,
        is_encrypted: true,
    }
}
