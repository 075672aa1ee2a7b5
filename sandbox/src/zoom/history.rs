//! Past meetings: a number's instances, one instance, and its participants.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{Months, Utc};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::paging::page;
use super::{Call, error, no_meeting, timestamp};
use crate::PastMeeting;
use crate::reply::{Handled, Merged, Reply, numeric};

pub(super) fn instances(call: &Call) -> Handled {
    let oldest = Utc::now() - Months::new(15);
    let held =
        call.user.history.iter().filter(|past| past.number == call.id && past.start >= oldest);
    let mut held = held.peekable();
    if held.peek().is_none() && call.options.never_held_is_404 {
        return Err(no_meeting());
    }
    let days = call.date("from")?.zip(call.date("to")?);
    let rows = held
        .filter(|past| days.is_none_or(|(from, to)| (from..=to).contains(&past.start.date_naive())))
        .map(|past| json!({ "uuid": past.id, "start_time": timestamp(past.start) }));
    Ok(Reply::ok(&json!({ "meetings": rows.collect::<Vec<_>>() })))
}

pub(super) fn get(call: &Call) -> Handled {
    let past = find(call)?;
    let minutes = past.participants.iter().map(|it| (it.left - it.joined).num_minutes());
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
        "total_minutes": minutes.sum::<i64>(),
        "participants_count": past.participants.len(),
        "dept": "",
        "source": "Zoom",
    });
    Ok(Reply::ok(&Merged(body, &past.extra)))
}

pub(super) fn participants(call: &Call) -> Handled {
    let connections: Vec<_> = find(call)?.participants.iter().enumerate().collect();
    let body = page(call, "participants", &connections, |(index, it)| {
        let id =
            it.email.as_ref().map(|email| URL_SAFE_NO_PAD.encode(&Sha256::digest(email)[..16]));
        let is_host = it.email.as_ref() == Some(&call.user.email);
        json!({
            "id": if is_host { call.user.id.clone() } else { id.unwrap_or_default() },
            "user_id": (16_778_240 + 1024 * index).to_string(),
            "name": it.name,
            "user_email": it.email.as_deref().unwrap_or_default(),
            "join_time": timestamp(it.joined),
            "leave_time": timestamp(it.left),
            "duration": (it.left - it.joined).num_seconds(),
            "failover": false,
            "status": "in_meeting",
            "internal_user": it.email.is_some(),
        })
    })?;
    Ok(Reply::ok(&body))
}

fn find<'a>(call: &Call<'a>) -> Result<&'a PastMeeting, Reply> {
    let past = call.instance(&call.user.history, |past| (&past.id, &past.number, past.start));
    let past = past.ok_or_else(no_meeting)?;
    if past.start < Utc::now() - Months::new(12) {
        return Err(error(400, 12702, "Cannot access a meeting a year ago."));
    }
    Ok(past)
}
