//! Maps Webex's JSON to the model.

use serde_json::{Map, Value};

use crate::model::{
    DAY, Kind, Link, Participant, PastMeeting, Profile, Recording, RecordingFile, ScheduledMeeting,
    Span, Status, Timestamp,
};
use crate::provider::json::{Json, seconds_between, with_parsed};
use crate::provider::{Result, Session};

/// Guests are given made-up addresses here.
const GUEST_DOMAIN: &str = "@guest.webex.localhost";
/// The first second of 1971. Webex sends a time in 1970 for one that it does not know.
const END_OF_1970: i64 = 365 * DAY;
/// A recording that has neither a size nor a link after this long is not being processed.
const LONGEST_PROCESSING: i64 = 3 * DAY;

pub fn profile(person: Json) -> Result<Profile> {
    let email = person.list("emails")?.find_map(Json::as_text);
    Ok(Profile {
        source_id: person.required_id("id")?,
        email: email.map(|email| email.trim().to_owned()),
        name: person.text("displayName").or_else(|| person.full_name(["firstName", "lastName"])),
        timezone: person.id("timezone"),
        account_id: person.id("orgId"),
        room_number: None,
        created_at: time_if_valid(person, "created"),
        licence: None,
        department: person.id("department"),
        gap: None,
        // Presence changes by the minute, which is no change to the user.
        raw: person.raw(&["status", "lastActivity"]),
    })
}

pub fn room_number(room: Json) -> Result<Option<String>> {
    Ok(room.get("telephony").id("accessCode"))
}

/// Whether the session's user hosts the meeting or recording. Lists also hold what they were
/// invited to, and what was shared with them.
pub fn is_hosted(item: Json, session: &Session) -> bool {
    if item.flag("shareToMe") == Some(true) {
        return false;
    }
    let same_id = item.id("hostUserId").map(|id| id == session.user_id);
    let addresses = item.id("hostEmail").zip(session.address.as_ref());
    let same_address = addresses.map(|(host, own)| host.eq_ignore_ascii_case(own));
    match (same_id, same_address) {
        (None, None) => true,
        _ => same_id == Some(true) || same_address == Some(true),
    }
}

/// A scheduled personal-room meeting has no series, and is listed only as an occurrence.
pub fn is_in_personal_room(meeting: Json) -> bool {
    meeting.str("scheduledType") == Some("personalRoomMeeting")
}

pub fn kind(meeting: Json) -> Kind {
    if meeting.str("scheduledType") == Some("webinar") { Kind::Webinar } else { Kind::Meeting }
}

pub fn span(meeting: Json) -> Result<Option<Span>> {
    let ends_at = time(meeting, "end")?;
    Ok(time(meeting, "start")?.map(|starts_at| Span { starts_at, ends_at }))
}

/// A series without its occurrences and invitees, or a personal-room meeting whole.
pub fn scheduled(meeting: Json, host: &str) -> Result<ScheduledMeeting> {
    let source_id = meeting.required_id("id")?;
    let own = span(meeting)?;
    let sole_occurrence = own.filter(|_| is_in_personal_room(meeting));
    Ok(ScheduledMeeting {
        meeting_number: meeting.id("meetingNumber"),
        title: meeting.text("title"),
        starts_at: own.map(|span| span.starts_at),
        ends_at: own.and_then(|span| span.ends_at),
        // Webex's `timezone` is that of the reply, not that of the series.
        timezone: None,
        rrule: meeting.id("recurrence"),
        parent_source_id: None,
        invitees: Vec::new(),
        occurrences: sole_occurrence.into_iter().collect(),
        occurrence_ids: sole_occurrence.iter().map(|_| Some(source_id.clone())).collect(),
        cancelled_occurrence_ids: Vec::new(),
        occurrences_from: None,
        cancelled: false,
        expired: matches!(meeting.str("state"), Some("expired" | "ended" | "missed")),
        kind: kind(meeting),
        host_id: Some(host.to_owned()),
        passcode: meeting.text("password").map(Into::into),
        raw: meeting.raw(&[]),
        source_id,
    })
}

/// An instance without its participants. Once it has ended it has no meeting number.
pub fn past_meeting(instance: Json, host: &str) -> Result<PastMeeting> {
    let (started_at, ended_at) = (time(instance, "start")?, time(instance, "end")?);
    Ok(PastMeeting {
        meeting_number: instance.id("meetingNumber"),
        title: instance.text("title"),
        started_at,
        ended_at,
        duration_seconds: seconds_between(started_at, ended_at),
        host_id: Some(host.to_owned()),
        occurrence_id: instance.id("scheduledMeetingId"),
        unfinished: true,
        raw: instance.raw(&[]),
        ..PastMeeting::unknown(&instance.required_id("id")?, kind(instance))
    })
}

/// The `meetingSeriesId` of an instance, which the model keeps only in `raw`.
pub fn series_id(meeting: &PastMeeting) -> Option<String> {
    with_parsed(meeting.raw.as_bytes(), |raw| raw?.id("meetingSeriesId"))
}

/// One connection for each of a person's devices, or one with their own times if there is none.
pub fn connections(person: Json) -> Result<Vec<Participant>> {
    let devices: Vec<_> = person.list("devices")?.collect();
    if devices.is_empty() {
        return Ok(vec![connection(person, person, person.raw(&[]))?]);
    }
    let parse = |raw: String| serde_json::from_str::<Map<String, Value>>(&raw).unwrap_or_default();
    let shared = parse(person.raw(&["devices"]));
    let of_device = |device: Json| {
        let mut raw = shared.clone();
        raw.insert("devices".into(), vec![parse(device.raw(&[]))].into());
        connection(person, device, Value::from(raw).to_string())
    };
    devices.into_iter().map(of_device).collect()
}

fn connection(person: Json, device: Json, raw: String) -> Result<Participant> {
    let (joined_at, left_at) = (time(device, "joinedTime")?, time(device, "leftTime")?);
    let between = seconds_between(joined_at, left_at);
    // A duration that was worked out from a time in 1970 is negative, or decades long.
    let stated = device.positive("durationSecond").filter(|seconds| *seconds < END_OF_1970);
    Ok(Participant {
        name: person.text("displayName"),
        email: person.id("email").filter(|email| !email.to_lowercase().ends_with(GUEST_DOMAIN)),
        joined_at,
        left_at,
        duration_seconds: stated.or(between),
        device: device.id("deviceType"),
        is_moderator: person.flag("host").max(person.flag("coHost")),
        in_waiting_room: person.str("state") == Some("lobby"),
        person_id: None,
        raw,
    })
}

pub fn recorded_at(recording: Json) -> Option<Timestamp> {
    time_if_valid(recording, "timeRecorded").or_else(|| time_if_valid(recording, "createTime"))
}

pub fn is_binned(recording: Json) -> bool {
    matches!(recording.str("status"), Some("deleted" | "purged"))
}

pub fn recording(recording: Json, host: &str, now: Timestamp) -> Result<Recording> {
    let source_id = recording.required_id("id")?;
    let made_at = time(recording, "createTime")?;
    let size_bytes = recording.positive("sizeBytes");
    let files = files(recording, &source_id);
    let is_new = made_at.is_some_and(|made_at| now - made_at < LONGEST_PROCESSING);
    let is_processing = is_new
        && size_bytes.is_none()
        && files.iter().all(|file| file.kind.as_deref() != Some("video"));
    let is_webinar = recording.str("serviceType") == Some("EventCenter");
    Ok(Recording {
        source_id,
        meeting_source_id: recording.id("meetingId"),
        title: recording.text("topic"),
        recorded_at: time(recording, "timeRecorded")?.or(made_at),
        size_bytes,
        status: if is_processing { Status::Processing } else { Status::Ready },
        files,
        // "Prevent downloading" takes links away and leaves the files.
        has_all_files: false,
        kind: if is_webinar { Kind::Webinar } else { Kind::Meeting },
        host_id: Some(host.to_owned()),
        raw: recording.raw(&["temporaryDirectDownloadLinks"]),
    })
}

/// One file for each link. Webex gives them neither ids nor sizes.
fn files(recording: Json, recording_id: &str) -> Vec<RecordingFile> {
    let links = recording.get("temporaryDirectDownloadLinks");
    let video = if recording.str("format") == Some("ARF") { "arf" } else { "mp4" };
    let sorts = [
        ("recordingDownloadLink", "video", video),
        ("audioDownloadLink", "audio", "mp3"),
        ("transcriptDownloadLink", "transcript", "vtt"),
    ];
    let file = |(key, kind, extension): (&str, &str, &str)| {
        let link = Link {
            download_url: links.id(key)?,
            expires_at: time_if_valid(links, "expiration"),
            needs_token: false,
            browser_url: recording.id("playbackUrl"),
            size_bytes: None,
        };
        Some(RecordingFile {
            source_id: format!("{recording_id}-{kind}"),
            kind: Some(kind.into()),
            extension: Some(extension.into()),
            status: Status::Ready,
            size_bytes: None,
            link: Some(link),
            raw: "{}".into(),
        })
    };
    sorts.into_iter().filter_map(file).collect()
}

/// Midnight of 1970 in a zone east of Greenwich is before the epoch, so the text is looked at too.
fn time(item: Json, key: &str) -> Result<Option<Timestamp>> {
    if item.str(key).is_some_and(|text| text.starts_with("1970-") || text.starts_with("1969-12-31"))
    {
        return Ok(None);
    }
    Ok(item.time(key)?.filter(|time| time.unix() >= END_OF_1970))
}

pub fn time_if_valid(item: Json, key: &str) -> Option<Timestamp> {
    time(item, key).ok().flatten()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::provider::Access;

    fn read<T>(value: Value, decode: impl FnOnce(Json) -> T) -> T {
        with_parsed(value.to_string().as_bytes(), |json| decode(json.unwrap()))
    }

    #[test]
    fn the_host_is_known_by_id_or_by_address() {
        let mut session = Session::new("me", Access::new("token".into()));
        session.address = Some("me@example.com".into());
        for (item, hosted) in [
            (json!({"hostUserId": "me", "hostEmail": "old@example.com"}), true),
            (json!({"hostUserId": "another spelling", "hostEmail": "ME@example.com"}), true),
            (json!({"hostEmail": "me@example.com"}), true),
            (json!({"shareToMe": false}), true),
            (json!({"hostUserId": "you", "hostEmail": "you@example.com"}), false),
            (json!({"hostUserId": "you"}), false),
            (json!({"hostEmail": "you@example.com"}), false),
            (json!({"shareToMe": true}), false),
        ] {
            assert_eq!(read(item.clone(), |item| is_hosted(item, &session)), hosted, "{item}");
        }
    }

    #[test]
    fn a_time_in_1970_is_unknown_and_so_is_a_duration_made_from_it() {
        for (joined, stated) in [
            ("1970-01-01T00:00:00Z", 1_700_000_000),
            ("1970-01-01T00:00:00+08:00", 0),
            ("1969-12-31T16:00:00-08:00", -5),
        ] {
            let device = json!({"joinedTime": joined, "leftTime": "2025-05-08T12:40:55Z", "durationSecond": stated});
            let rows = read(json!({"devices": [device]}), connections).unwrap();
            assert_eq!((rows[0].joined_at, rows[0].duration_seconds), (None, None), "{joined}");
            assert!(rows[0].left_at.is_some());
        }
    }
}
