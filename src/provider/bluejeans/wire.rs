//! Maps BlueJeans's JSON to the model.
//!
//! The units of its duration fields are not documented, so durations come from the times.

use chrono::NaiveDateTime;
use url::Url;

use crate::model::recurrence::{Frequency, Rule};
use crate::model::{
    Kind, Link, Participant, PastMeeting, Profile, Recording, RecordingFile, ScheduledMeeting,
    Span, Status, Timestamp,
};
use crate::provider::json::{Json, seconds_between};
use crate::provider::{Error, Result};

pub fn profile(user: Json) -> Result<Profile> {
    Ok(Profile {
        source_id: user.required_id("id")?,
        email: user.id("emailId"),
        name: user.full_name(["firstName", "lastName"]).or_else(|| user.text("username")),
        timezone: user.id("timezone"),
        account_id: None,
        room_number: None,
        created_at: user.time_if_valid("dateJoined"),
        licence: None,
        department: None,
        gap: None,
        raw: user.raw(&[]),
    })
}

pub fn scheduled(meeting: Json) -> Result<ScheduledMeeting> {
    let source_id = meeting.required_id("id")?;
    let (starts_at, ends_at) = (meeting.time("start")?, meeting.time("end")?);
    let timezone = meeting.id("timezone");
    let first = starts_at.filter(|_| meeting.flag("timelessMeeting") != Some(true));
    let first = first.map(|starts_at| Span { starts_at, ends_at });
    let (rrule, occurrences) = match (first, rule(meeting)) {
        (Some(first), Some(rule)) => {
            let expanded = rule.expand(first, timezone.as_deref(), Timestamp::now());
            let (text, all) =
                expanded.map_err(|error| Error::invalid(format!("recurrencePattern: {error}")))?;
            (Some(text), all)
        }
        _ => (None, first.into_iter().collect()),
    };
    let parent = meeting.positive("parentMeetingId").map(|id| id.to_string());
    let invitees = meeting.list("attendees")?.filter_map(|attendee| attendee.id("email"));
    Ok(ScheduledMeeting {
        parent_source_id: parent.filter(|parent| rrule.is_none() && *parent != source_id),
        source_id,
        meeting_number: meeting.id("numericMeetingId"),
        title: meeting.text("title"),
        starts_at,
        ends_at,
        timezone,
        rrule,
        invitees: invitees.collect(),
        occurrences,
        occurrence_ids: Vec::new(),
        cancelled_occurrence_ids: Vec::new(),
        occurrences_from: None,
        // The description calls it `delete`; real replies say `deleted`.
        cancelled: meeting.flag("deleted").or(meeting.flag("delete")) == Some(true),
        kind: Kind::Meeting,
        host_id: None,
        expired: false,
        passcode: meeting.text("attendeePasscode").map(Into::into),
        raw: meeting.raw(&["attendees"]),
    })
}

/// `None` for a one-off, and for a kind of recurrence that we do not know.
fn rule(meeting: Json) -> Option<Rule> {
    const WEEKS: [(&str, i64); 6] =
        [("FIRST", 1), ("SECOND", 2), ("THIRD", 3), ("FOURTH", 4), ("FIFTH", 5), ("LAST", -1)];
    let pattern = meeting.get("recurrencePattern");
    let word = |key| pattern.str(key).unwrap_or_default().to_uppercase();
    let frequency = match word("recurrenceType").as_str() {
        "DAILY" => Frequency::Daily,
        "WEEKLY" => Frequency::Weekly,
        "MONTHLY" => Frequency::Monthly,
        "YEARLY" => Frequency::Yearly,
        _ => return None,
    };
    let mut rule = Rule {
        frequency,
        interval: pattern.positive("frequency"),
        weekdays: (pattern.positive("daysOfWeekMask").unwrap_or(0) & 127) as u8,
        ..Rule::default()
    };
    if matches!(frequency, Frequency::Monthly | Frequency::Yearly) {
        rule.month = word("monthOfYear")
            .parse::<chrono::Month>()
            .ok()
            .map(|month| month.number_from_month().into());
        rule.week_of_month =
            WEEKS.iter().find(|(name, _)| *name == word("weekOfMonth")).map(|(_, week)| *week);
        if rule.week_of_month.is_none() || rule.weekdays == 0 {
            (rule.weekdays, rule.day_of_month) = (0, pattern.positive("dayOfMonth"));
        }
    }
    if meeting.flag("endlessMeeting") != Some(true) {
        (rule.count, rule.until) =
            (pattern.positive("recurrenceCount"), pattern.time_if_valid("endDate"));
    }
    Some(rule)
}

pub fn past_meeting(meeting: Json) -> Result<PastMeeting> {
    let source_id = meeting.required_id("meetingGuid")?;
    let (started_at, ended_at) = (meeting.time("startTime")?, meeting.time("endTime")?);
    let participants: Vec<_> =
        meeting.list("participantList")?.map(participant).collect::<Result<_>>()?;
    let number_in_guid = || Some(source_id.split_once(':')?.0.to_owned());
    let listed = Some(participants.len() as i64).filter(|count| *count > 0);
    Ok(PastMeeting {
        meeting_number: meeting.id("meetingNumericId").or_else(number_in_guid),
        source_id,
        title: meeting.text("title"),
        started_at,
        ended_at,
        duration_seconds: seconds_between(started_at, ended_at),
        participant_count: listed.or(meeting.positive("maxParticipantCount")),
        participants,
        kind: Kind::Meeting,
        host_id: None,
        occurrence_id: None,
        unfinished: false,
        raw: meeting.raw(&["participantList"]),
    })
}

fn participant(connection: Json) -> Result<Participant> {
    let (joined_at, left_at) = (connection.time("joinTime")?, connection.time("disconnectTime")?);
    Ok(Participant {
        name: connection.text("endpointName"),
        email: connection.id("email"),
        joined_at,
        left_at,
        duration_seconds: seconds_between(joined_at, left_at),
        device: connection.text("deviceType"),
        is_moderator: connection.flag("isModerator"),
        in_waiting_room: false,
        person_id: None,
        raw: connection.raw(&[
            "endpointName",
            "email",
            "joinTime",
            "disconnectTime",
            "deviceType",
            "isModerator",
        ]),
    })
}

pub fn recorded_at(recording: Json) -> Option<Timestamp> {
    recording.time_if_valid("created").or_else(|| recording.time_if_valid("lastRecordingDate"))
}

pub fn recording(recording: Json) -> Result<Recording> {
    let overall = recording.str("aggregatedStatus");
    let chapters = recording.list("recordingChapters")?.enumerate();
    let files: Vec<_> = chapters.map(|(index, chapter)| file(chapter, index, overall)).collect();
    let unfinished = files.iter().any(|file| file.status == Status::Processing)
        || recording.int("chapterCount") > Some(files.len() as i64);
    Ok(Recording {
        source_id: recording.required_id("recordingEntityId")?,
        meeting_source_id: recording.id("meetingGuid"),
        title: recording.text("recordingName"),
        recorded_at: recorded_at(recording),
        size_bytes: recording.positive("totalSize"),
        status: match overall {
            _ if unfinished => Status::Processing,
            None if !files.is_empty() => Status::Ready,
            word => status(word),
        },
        files,
        has_all_files: true,
        kind: Kind::Meeting,
        host_id: None,
        raw: recording.raw(&["recordingChapters"]),
    })
}

fn file(chapter: Json, index: usize, overall: Option<&str>) -> RecordingFile {
    let content = chapter.id("compositeContentId").filter(|id| id != "0");
    RecordingFile {
        status: match status(chapter.str("compositeContentStatus").or(overall)) {
            Status::Ready if content.is_none() => Status::Processing,
            status => status,
        },
        source_id: content.unwrap_or_else(|| format!("chapter-{}", index + 1)),
        kind: Some("video".into()),
        extension: Some("mp4".into()),
        size_bytes: chapter.positive("totalSize"),
        link: None,
        raw: chapter.raw(&[]),
    }
}

/// `PROCESSED` is the only attested word, so any other is watched until it becomes that.
fn status(word: Option<&str>) -> Status {
    match word.unwrap_or_default().to_uppercase() {
        word if word == "PROCESSED" => Status::Ready,
        word if word.contains("FAIL") || word.contains("ERROR") => Status::Failed,
        _ => Status::Processing,
    }
}

pub fn link(content: Json) -> Result<Link> {
    let levels = content
        .get("contentProperties")
        .list("levels")?
        .filter(|level| level.str("file").is_some());
    let best = levels.max_by_key(|level| (level.int("height"), level.int("bitrate")));
    let candidates = [content.id("contentUrl"), best.and_then(|level| level.id("file"))];
    let download_url = candidates.into_iter().flatten().min_by_key(|url| !url.starts_with("http"));
    let download_url = download_url.ok_or_else(|| Error::invalid("the reply holds no link"))?;
    Ok(Link {
        expires_at: expiry(&download_url),
        download_url,
        needs_token: false,
        browser_url: None,
        size_bytes: content.positive("contentSize"),
    })
}

/// Reads the expiry from either form of signed S3 URL.
fn expiry(url: &str) -> Option<Timestamp> {
    let url = Url::parse(url).ok()?;
    let parameter = |name: &str| {
        url.query_pairs().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    };
    if let Some(expires) = parameter("Expires") {
        return Timestamp::from_unix(expires.parse().ok()?);
    }
    let signed = NaiveDateTime::parse_from_str(&parameter("X-Amz-Date")?, "%Y%m%dT%H%M%SZ").ok()?;
    Some(Timestamp::from(signed.and_utc()) + parameter("X-Amz-Expires")?.parse::<i64>().ok()?)
}
