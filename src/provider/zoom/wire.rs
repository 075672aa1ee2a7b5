//! Maps Zoom's JSON to the model.

use crate::model::recurrence::{Frequency, Rule};
use crate::model::{
    DAY, Kind, Licence, Link, MINUTE, Participant, PastMeeting, Profile, Recording, RecordingFile,
    ScheduledMeeting, Span, Status, Timestamp,
};
use crate::provider::json::{Json, seconds_between};
use crate::provider::{Error, Result};

/// Zoom lists no more occurrences than about this many, however long the series.
const LISTED_OCCURRENCES: usize = 50;
/// Left out of a recording's `raw`: its files, links, and what only the single call says.
const NOT_IN_RAW: [&str; 11] = [
    "recording_files",
    "participant_audio_files",
    "share_url",
    "host_email",
    "service_name",
    "rc_zone",
    "instance_id",
    "zone_instance_id",
    "rc_meeting_zone_name",
    "external_storage_addr",
    "on_prem",
];

pub fn profile(user: Json) -> Result<Profile> {
    let created =
        ["user_created_at", "created_at"].into_iter().filter_map(|key| user.time_if_valid(key));
    Ok(Profile {
        source_id: user.required_id("id")?,
        email: user.id("email"),
        name: user.full_name(["first_name", "last_name"]).or_else(|| user.text("display_name")),
        timezone: user.id("timezone"),
        account_id: user.id("account_id"),
        room_number: user.positive("pmi").map(|number| number.to_string()),
        created_at: created.min(),
        licence: match user.int("type") {
            Some(1) => Some(Licence::Basic),
            Some(2) => Some(Licence::Licensed),
            _ => None,
        },
        department: user.id("dept"),
        gap: None,
        raw: user.raw(&[]),
    })
}

pub fn scheduled(meeting: Json) -> Result<ScheduledMeeting> {
    let source_id = meeting.required_id("id")?;
    let timezone = meeting.id("timezone");
    let settings = meeting.get("settings");
    let (mut planned, mut listed) = (Vec::new(), Vec::new());
    let mut cancelled_occurrence_ids = Vec::new();
    for occurrence in meeting.list("occurrences")? {
        let (id, span) = (occurrence.id("occurrence_id"), span(occurrence, meeting)?);
        planned.extend(span.map(|span| as_planned(span, occurrence)));
        if occurrence.str("status") == Some("deleted") {
            cancelled_occurrence_ids.extend(id);
        } else if let Some(span) = span {
            listed.push((span, id));
        }
    }
    planned.sort_by_key(|span| span.starts_at);
    listed.sort_by_key(|(span, _)| span.starts_at);
    let (mut occurrences, occurrence_ids): (Vec<_>, Vec<_>) = listed.into_iter().unzip();
    // Types 3 and 6 recur with no fixed time, whatever their start says.
    let own = span(meeting, meeting)?.filter(|_| !matches!(meeting.int("type"), Some(3 | 6)));
    let first = own.into_iter().chain(planned.first().copied()).min_by_key(|span| span.starts_at);

    let mut rrule = None;
    match (first, rule(meeting.get("recurrence"))?) {
        (Some(first), Some(rule)) => {
            let endless = rule.count.is_none() && rule.until.is_none();
            let cut_short =
                planned.len() >= LISTED_OCCURRENCES && rule.count != Some(planned.len() as i64);
            let expanded = rule.expand(first, timezone.as_deref(), Timestamp::now());
            let (text, all) =
                expanded.map_err(|error| Error::invalid(format!("recurrence: {error}")))?;
            rrule = Some(text);
            // Zoom's own list knows what was moved or cancelled. The rule goes on where it stops.
            if endless || cut_short || planned.is_empty() {
                let last = planned.last().map(|span| span.starts_at + 12 * 60 * MINUTE);
                occurrences.extend(all.into_iter().filter(|span| Some(span.starts_at) > last));
            }
        }
        _ if planned.is_empty() => occurrences.extend(own),
        _ => {}
    }
    let should_have_times = matches!(meeting.int("type"), Some(2 | 5 | 8 | 9));
    let lacks_times = should_have_times && first.is_none() && !meeting.has("occurrences");
    let in_room = meeting.id("pmi").filter(|_| settings.flag("use_pmi") == Some(true));
    Ok(ScheduledMeeting {
        meeting_number: in_room.or_else(|| Some(source_id.clone())),
        source_id,
        title: meeting.text("topic"),
        starts_at: first.map(|span| span.starts_at),
        ends_at: first.and_then(|span| span.ends_at),
        timezone,
        rrule,
        parent_source_id: None,
        invitees: settings
            .list("meeting_invitees")?
            .filter_map(|invitee| invitee.id("email"))
            .collect(),
        occurrences,
        occurrence_ids,
        cancelled_occurrence_ids,
        occurrences_from: lacks_times.then_some(Timestamp::END),
        cancelled: false,
        kind: kind(meeting),
        host_id: meeting.id("host_id"),
        expired: false,
        passcode: meeting.text("password").map(Into::into),
        // The UUID changes whenever the meeting is held, which is no change to the meeting.
        raw: meeting.raw(&["occurrences", "meeting_invitees", "uuid"]),
    })
}

/// Meetings, webinars and their recordings share one set of type numbers. Reports use a word.
pub fn kind(item: Json) -> Kind {
    let by_word = item.str("type").is_some_and(|word| word.eq_ignore_ascii_case("webinar"));
    if by_word || matches!(item.int("type"), Some(5 | 6 | 9)) {
        Kind::Webinar
    } else {
        Kind::Meeting
    }
}

/// Where an occurrence stood before any move. Its id looks like that time, but is not
/// documented to be, so an id far from its start is ignored.
fn as_planned(span: Span, occurrence: Json) -> Span {
    let shift = occurrence.time_if_valid("occurrence_id").map(|planned| planned - span.starts_at);
    let shift = shift.filter(|shift| shift.abs() < 31 * DAY).unwrap_or(0);
    Span { starts_at: span.starts_at + shift, ends_at: span.ends_at.map(|end| end + shift) }
}

/// These durations are in minutes.
fn span(item: Json, meeting: Json) -> Result<Option<Span>> {
    let minutes = item.positive("duration").or(meeting.positive("duration"));
    let span = |starts_at| Span {
        starts_at,
        ends_at: minutes.map(|minutes| starts_at + minutes.saturating_mul(MINUTE)),
    };
    Ok(item.time("start_time")?.map(span))
}

fn rule(recurrence: Json) -> Result<Option<Rule>> {
    // Zoom's weekday 1 is Sunday.
    let weekdays = |key| {
        let days = recurrence.text(key).unwrap_or_default();
        let days = days.split(',').filter_map(|day| day.trim().parse::<u8>().ok());
        days.filter(|day| (1..=7).contains(day)).fold(0, |mask, day| mask | 1 << (day - 1))
    };
    let base = Rule {
        interval: recurrence.positive("repeat_interval"),
        until: recurrence.time("end_date_time")?,
        ..Rule::default()
    };
    // The two cannot be used together, and a count of 1 is also its default.
    let base =
        Rule { count: recurrence.positive("end_times").filter(|_| base.until.is_none()), ..base };
    let week_of_month = recurrence
        .int("monthly_week")
        .filter(|week| *week != 0 && weekdays("monthly_week_day") != 0);
    Ok(Some(match (recurrence.int("type"), week_of_month) {
        (Some(1), _) => base,
        (Some(2), _) => {
            Rule { frequency: Frequency::Weekly, weekdays: weekdays("weekly_days"), ..base }
        }
        (Some(3), Some(_)) => Rule {
            frequency: Frequency::Monthly,
            weekdays: weekdays("monthly_week_day"),
            week_of_month,
            ..base
        },
        (Some(3), None) => Rule {
            frequency: Frequency::Monthly,
            day_of_month: recurrence.positive("monthly_day"),
            ..base
        },
        _ => return Ok(None),
    }))
}

/// Empty times also come as the zero of some calendar.
fn actual_time(item: Json, key: &str) -> Result<Option<Timestamp>> {
    let is_zero =
        |text: &str| ["0000-", "0001-", "1970-01-01"].iter().any(|zero| text.starts_with(zero));
    if item.str(key).is_some_and(is_zero) { Ok(None) } else { item.time(key) }
}

pub fn past_meeting(meeting: Json) -> Result<PastMeeting> {
    let (started_at, ended_at) =
        (actual_time(meeting, "start_time")?, actual_time(meeting, "end_time")?);
    let rounded = meeting.positive("duration").map(|minutes| minutes.saturating_mul(MINUTE));
    Ok(PastMeeting {
        source_id: meeting.required_id("uuid")?,
        meeting_number: meeting.id("id"),
        title: meeting.text("topic"),
        started_at,
        ended_at,
        duration_seconds: seconds_between(started_at, ended_at).or(rounded),
        participant_count: meeting.positive("participants_count"),
        participants: Vec::new(),
        kind: kind(meeting),
        host_id: meeting.id("host_id"),
        occurrence_id: None,
        unfinished: false,
        raw: meeting.raw(&[]),
    })
}

/// This duration is in seconds.
pub fn participant(connection: Json) -> Result<Participant> {
    let (joined_at, left_at) =
        (actual_time(connection, "join_time")?, actual_time(connection, "leave_time")?);
    Ok(Participant {
        name: connection.text("name"),
        email: connection.id("user_email"),
        joined_at,
        left_at,
        duration_seconds: connection.positive("duration").or(seconds_between(joined_at, left_at)),
        device: None,
        is_moderator: None,
        in_waiting_room: connection.str("status") == Some("in_waiting_room"),
        // `user_id` is only the connection's.
        person_id: connection.id("id").or_else(|| connection.id("participant_user_id")),
        raw: connection.raw(&["name", "user_email", "join_time", "leave_time", "duration"]),
    })
}

pub fn recording(recording: Json) -> Result<Recording> {
    let source_id = recording.required_id("uuid")?;
    let mut files: Vec<RecordingFile> = Vec::new();
    for entry in
        recording.list("recording_files")?.chain(recording.list("participant_audio_files")?)
    {
        let mut file = file(entry, recording);
        let taken = |id: &str| files.iter().any(|earlier| earlier.source_id == id);
        if taken(&file.source_id) {
            let numbered = (2..).map(|number| format!("{}#{number}", file.source_id));
            file.source_id = numbered.into_iter().find(|id| !taken(id)).unwrap_or_default();
        }
        files.push(file);
    }
    let finished = !files.is_empty() && files.iter().all(|file| file.status == Status::Ready);
    // The count leaves out summaries. It includes each participant's own audio, which a list lacks.
    let counted = files.iter().filter(|file| file.kind.as_deref() != Some("summary")).count();
    let is_upload = recording.int("type") == Some(99);
    Ok(Recording {
        has_all_files: !files.is_empty()
            && recording.int("recording_count") <= Some(counted as i64),
        kind: kind(recording),
        host_id: recording.id("host_id"),
        meeting_source_id: (!is_upload).then(|| source_id.clone()),
        source_id,
        title: recording.text("topic"),
        recorded_at: recording.time("start_time")?,
        size_bytes: recording.positive("total_size"),
        status: if finished { Status::Ready } else { Status::Processing },
        files,
        raw: recording.raw(&NOT_IN_RAW),
    })
}

fn file(entry: Json, recording: Json) -> RecordingFile {
    let file_type = entry.id("file_type").map(|word| word.to_lowercase());
    let finished =
        file_type.is_some() && entry.str("status").is_none_or(|status| status == "completed");
    let size_bytes = entry.positive("file_size");
    let made_up_id = || {
        let parts = [recording.id("uuid"), file_type.clone(), entry.id("recording_start")];
        parts.map(Option::unwrap_or_default).join(":")
    };
    // An on-premise file has a `file_path` on the customer's own server, and no link.
    let link = entry.id("download_url").filter(|_| finished).map(|download_url| Link {
        download_url: without_secrets(download_url),
        expires_at: None,
        needs_token: true,
        browser_url: entry
            .id("play_url")
            .or_else(|| recording.id("share_url"))
            .map(without_secrets),
        size_bytes,
    });
    RecordingFile {
        source_id: entry.id("id").unwrap_or_else(made_up_id),
        kind: file_type.as_deref().map(|word| match word {
            "mp4" => "video".into(),
            "m4a" => "audio".into(),
            "cc" => "captions".into(),
            "tb" => "timeline".into(),
            other => other.into(),
        }),
        extension: entry
            .id("file_extension")
            .map(|word| word.to_lowercase())
            .or(file_type.map(usual_extension)),
        status: if finished { Status::Ready } else { Status::Processing },
        size_bytes,
        link,
        raw: entry.raw(&["download_url", "play_url"]),
    }
}

/// An account's list gives no extensions. MP4, M4A and CSV are their own.
fn usual_extension(file_type: String) -> String {
    match file_type.as_str() {
        "transcript" | "cc" => "vtt".into(),
        "chat" => "txt".into(),
        "timeline" | "tb" | "summary" => "json".into(),
        _ => file_type,
    }
}

/// These links are stored, so a passcode or token in one must go.
fn without_secrets(link: String) -> String {
    let Some((base, query)) = link.split_once('?') else {
        return link;
    };
    let secret =
        |pair: &str| ["pwd=", "access_token=", "zak="].iter().any(|name| pair.starts_with(name));
    let kept: Vec<_> = query.split('&').filter(|pair| !secret(pair)).collect();
    if kept.is_empty() { base.to_owned() } else { format!("{base}?{}", kept.join("&")) }
}
