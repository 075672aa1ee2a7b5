//! Scheduled meetings and the personal room. A PUT replaces: what it leaves out is lost.

use chrono::{DateTime, Datelike, Utc};
use chrono_tz::Tz;
use serde_json::{Map, Value, json};

use super::errors::{error, invalid, not_found};
use super::pattern;
use super::query::one_of;
use crate::reply::{Handled, Merged, Reply, extend, numeric};
use crate::sample::{scramble, uuid};
use crate::time::Time;
use crate::{Meeting, Occurrence, Options, Request, User, World};

/// Fields that the server sets, whatever a client sends.
const READ_ONLY: &str = "id uuid numericMeetingId moderator icsUid created lastModified deleted \
    sequenceNumber isExpired isPersonalMeeting first last next nextStart nextEnd";
/// Fields that `Meeting` holds outside `extra`.
const MODELLED: &str = "title start end timezone attendees attendeePasscode recurrencePattern";

pub(super) fn list(user: &User, request: &Request) -> Reply {
    let (now, number) = (Utc::now(), request.param("numericMeetingId"));
    let upcoming = user.meetings.iter().filter(|meeting| {
        !meeting.cancelled
            && number.as_ref().is_none_or(|number| *number == meeting.number)
            && meeting.next_after(now).is_some()
    });
    Reply::ok(&upcoming.map(|it| Merged(meeting_json(user, it), &it.extra)).collect::<Vec<_>>())
}

pub(super) fn get(user: &User, options: &Options, id: &str) -> Handled {
    let meeting = user.meetings.iter().find(|meeting| id.parse() == Ok(meeting.id));
    let meeting = meeting.filter(|it| !(it.cancelled && options.cancelled_is_404));
    Ok(show(200, user, meeting.ok_or_else(not_found)?))
}

pub(super) fn create(world: &mut World, user: usize, request: &Request) -> Handled {
    one_of(request, "email", &["true", "false"])?;
    let in_room = one_of(request, "personal_meeting", &["true", "false"])? == Some("true");
    let body = object(request)?;
    body["timezone"].as_str().ok_or_else(|| invalid("timezone"))?;
    let index = world.add_meeting(user, Utc::now());
    let host = &mut world.users[user];
    let mut blank = host.meetings.remove(index);
    if in_room {
        blank.number.clone_from(&host.room_number);
    }
    host.meetings.push(edited(host, &blank, &body)?);
    Ok(show(201, host, &host.meetings[index]))
}

pub(super) fn update(world: &mut World, user: usize, id: &str, request: &Request) -> Handled {
    let host = &mut world.users[user];
    let index = position(host, id)?;
    host.meetings[index] = edited(host, &host.meetings[index], &object(request)?)?;
    Ok(show(200, host, &host.meetings[index]))
}

pub(super) fn cancel(user: &mut User, id: &str) -> Handled {
    let index = position(user, id)?;
    user.meetings[index].cancelled = true;
    Ok(Reply::empty(200))
}

pub(super) fn room(user: &User) -> Reply {
    Reply::ok(&Merged(room_json(user), &user.room_extra))
}

pub(super) fn update_room(world: &mut World, user: usize, request: &Request) -> Handled {
    let (host, body) = (&mut world.users[user], object(request)?);
    if let Some(passcode) = body["attendeePasscode"].as_str() {
        host.room_passcode = passcode.to_owned();
    }
    host.room_extra = changes(&body, &room_json(host), "attendeePasscode");
    Ok(room(host))
}

/// The index of a meeting that is not cancelled.
pub(super) fn position(user: &User, id: &str) -> Result<usize, Reply> {
    let index = user.meetings.iter().position(|it| !it.cancelled && id.parse() == Ok(it.id));
    index.ok_or_else(not_found)
}

fn show(status: u16, user: &User, meeting: &Meeting) -> Reply {
    Reply::json(status, &Merged(meeting_json(user, meeting), &meeting.extra))
}

fn object(request: &Request) -> Result<Value, Reply> {
    request
        .json()
        .filter(Value::is_object)
        .ok_or_else(|| error(415, "The body must be a JSON object"))
}

fn edited(user: &User, old: &Meeting, body: &Value) -> Result<Meeting, Reply> {
    let text = |name| body[name].as_str().filter(|it| !it.is_empty()).ok_or_else(|| invalid(name));
    let time = |name| {
        let time =
            pattern::integer(&body[name]).and_then(|it| DateTime::from_timestamp(it / 1000, 0));
        time.filter(|time| (1971..=9999).contains(&time.year())).ok_or_else(|| invalid(name))
    };
    text("endPointType")?;
    text("endPointVersion")?;
    let timezone = text("timezone").unwrap_or("America/New_York");
    timezone.parse::<Tz>().map_err(|_| invalid("timezone"))?;
    let mut meeting = Meeting {
        title: text("title")?.to_owned(),
        start: time("start")?,
        end: time("end")?,
        timezone: timezone.to_owned(),
        invitees: attendees(&body["attendees"]).ok_or_else(|| invalid("attendees"))?,
        passcode: text("attendeePasscode").unwrap_or(&old.passcode).to_owned(),
        recurrence: match &body["recurrencePattern"] {
            Value::Null => None,
            sent => Some(pattern::from_json(sent).ok_or_else(|| invalid("recurrencePattern"))?),
        },
        ..old.clone()
    };
    if meeting.end <= meeting.start {
        return Err(invalid("end"));
    }
    meeting.extra = changes(body, &meeting_json(user, &meeting), MODELLED);
    Ok(meeting)
}

fn attendees(sent: &Value) -> Option<Vec<String>> {
    if sent.is_null() {
        return Some(Vec::new());
    }
    let email = |attendee: &Value| {
        Some(attendee["email"].as_str().filter(|it| it.contains('@'))?.to_owned())
    };
    sent.as_array()?.iter().map(email).collect()
}

/// The writable fields of `body` that are stored nowhere else and differ from `base`.
fn changes(body: &Value, base: &Value, stored: &str) -> Map<String, Value> {
    let is_kept = |name: &str| !READ_ONLY.split(' ').chain(stored.split(' ')).any(|it| it == name);
    let fields = body.as_object().into_iter().flatten();
    fields
        .filter(|(name, value)| is_kept(name) && base.get(name) != Some(value))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

fn meeting_json(user: &User, meeting: &Meeting) -> Value {
    let span = |it: Occurrence| json!({ "start": it.start.timestamp_millis(), "end": it.end.timestamp_millis() });
    let next = meeting.next_after(Utc::now());
    let is_endless = meeting.recurrence.as_ref().is_some_and(|rule| rule.is_endless());
    let last = if is_endless { None } else { meeting.occurrences().last() };
    let mut body = common_json(user, meeting.id, meeting.created);
    let own = json!({
        "title": meeting.title,
        "start": meeting.start.timestamp_millis(),
        "end": meeting.end.timestamp_millis(),
        "timezone": meeting.timezone,
        "numericMeetingId": meeting.number,
        "attendeePasscode": meeting.passcode,
        "attendees": meeting.invitees.iter().map(|email| json!({ "email": email })).collect::<Value>(),
        "deleted": meeting.cancelled,
        "isExpired": next.is_none(),
        "isPersonalMeeting": meeting.number == user.room_number,
        "first": meeting.occurrences().next().map(span),
        "last": last.map(span),
        "next": next.map(span),
        "nextStart": next.map(|it| it.start.timestamp_millis()),
        "nextEnd": next.map(|it| it.end.timestamp_millis()),
    });
    extend(&mut body, own);
    if let Some(rule) = &meeting.recurrence {
        body["recurrencePattern"] = pattern::to_json(rule);
    }
    body
}

fn room_json(user: &User) -> Value {
    let mut body = common_json(user, user.id.parse().unwrap_or_default(), user.created);
    let own = json!({
        "title": format!("{}'s room", user.name),
        "timezone": user.timezone,
        "numericMeetingId": user.room_number,
        "attendeePasscode": user.room_passcode,
        "attendees": [],
        "deleted": false,
        "timelessMeeting": true,
        "isPersonalMeeting": true,
    });
    extend(&mut body, own);
    body
}

fn common_json(user: &User, id: u64, created: Time) -> Value {
    let (first_name, last_name) = user.first_and_last_name();
    json!({
        "id": id,
        "uuid": uuid(scramble(id)),
        "description": null,
        "moderator": {
            "id": numeric(&user.id),
            "username": user.username(),
            "firstname": first_name,
            "lastname": last_name,
            "profile_pic_url": "",
        },
        "advancedMeetingOptions": {
            "autoRecord": false,
            "disallowChat": false,
            "encryptionType": "ENCRYPTED_OR_PSTN_ONLY",
            "moderatorLess": false,
            "muteParticipantsOnEntry": false,
            "waitingRoomEnabled": false,
        },
        "addAttendeePasscode": true,
        "endPointType": "WEB_APP",
        "endPointVersion": "2.10",
        "icsUid": format!("{id}@example.com"),
        "created": created.timestamp_millis(),
        "lastModified": created.timestamp_millis(),
        "sequenceNumber": 0,
        "status": null,
        "locked": false,
        "isLargeMeeting": false,
        "timelessMeeting": false,
        "endlessMeeting": false,
        "parentMeetingId": null,
        "parentMeetingUUID": null,
        "nextOccurrence": null,
    })
}
