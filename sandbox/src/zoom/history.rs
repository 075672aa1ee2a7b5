//! Past meetings: a number's instances, one instance, and its participants.

use chrono::{Months, Utc};
use serde_json::{Value, json};

use super::call::Call;
use super::errors::{error, no_meeting};
use super::forms::timestamp;
use super::paging::Pager;
use crate::PastMeeting;
use crate::reply::{Handled, Merged, Reply, numeric};
use crate::sample::person_id;

pub(super) fn instances(call: &Call) -> Handled {
    let was_held = call.user.history.iter().any(|past| is_instance(call, past));
    if call.is_webinar(call.id) || !was_held && call.query.world.options.never_held_is_404 {
        return Err(no_meeting());
    }
    Ok(Reply::ok(&json!({ "meetings": instance_rows(call)? })))
}

pub(super) fn instance_rows(call: &Call) -> Result<Vec<Value>, Reply> {
    let days = call.query.date("from")?.zip(call.query.date("to")?);
    let held = call.user.history.iter().filter(|past| is_instance(call, past));
    let rows = held
        .filter(|past| days.is_none_or(|(from, to)| (from..=to).contains(&past.start.date_naive())))
        .map(|past| json!({ "uuid": past.id, "start_time": timestamp(past.start) }));
    Ok(rows.collect())
}

fn is_instance(call: &Call, past: &PastMeeting) -> bool {
    past.number == call.id && past.start >= Utc::now() - Months::new(15)
}

pub(super) fn get(call: &Call) -> Handled {
    let past = find(call)?;
    let body = json!({
        "uuid": past.id,
        "id": numeric(&past.number),
        "type": call.meeting_type(&past.number),
        "topic": past.title,
        "host_id": call.user.id,
        "user_name": call.user.name,
        "user_email": call.user.email,
        "start_time": timestamp(past.start),
        "end_time": timestamp(past.end),
        "duration": (past.end - past.start).num_minutes(),
        "total_minutes": past.participant_minutes(),
        "participants_count": past.participants.len(),
        "dept": call.query.world.company.department(call.user_index).unwrap_or_default(),
        "source": "Zoom",
    });
    Ok(Reply::ok(&Merged(body, &past.extra)))
}

pub(super) fn participants(call: &Call) -> Handled {
    let past = find(call)?;
    let company = &call.query.world.company;
    let hides_lone_host =
        company.has(call.user_index) && !company.options.shows_one_person_meetings;
    if hides_lone_host && past.is_of_one_person() {
        return Err(no_meeting());
    }
    connections(call, past)
}

pub(super) fn connections(call: &Call, past: &PastMeeting) -> Handled {
    let connections: Vec<_> = past.participants.iter().enumerate().collect();
    let body = Pager::new(call.query).page("participants", &connections, |(index, it)| {
        let id = it.email.as_deref().map(person_id);
        let is_host = it.email.as_ref() == Some(&call.user.email);
        let row = json!({
            "id": if is_host { call.user.id.clone() } else { id.unwrap_or_default() },
            "user_id": (16_778_240 + 1024 * index).to_string(),
            "name": it.name,
            "user_email": it.email.as_deref().unwrap_or_default(),
            "join_time": timestamp(it.joined),
            "leave_time": timestamp(it.left),
            "duration": (it.left - it.joined).num_seconds(),
            "failover": false,
            "status": "in_meeting",
            "internal_user": it.email.as_ref().is_some_and(|email| email.ends_with("@example.com")),
        });
        Merged(row, &it.extra)
    })?;
    Ok(Reply::ok(&body))
}

fn find<'a>(call: &Call<'a>) -> Result<&'a PastMeeting, Reply> {
    let past = call.instance(&call.user.history, |past| (&past.id, &past.number, past.start));
    let past = past.ok_or_else(no_meeting)?;
    if call.is_webinar(&past.number) {
        return Err(error(400, 300, "Cannot access meeting information."));
    }
    if past.start < Utc::now() - Months::new(12) {
        return Err(error(400, 12702, "Cannot access a meeting a year ago."));
    }
    Ok(past)
}
