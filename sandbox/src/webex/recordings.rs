//! Recordings. Only the reply for one recording has links to its files.

use std::cmp::Reverse;

use chrono::Utc;
use maud::html;
use serde_json::{Value, json};

use super::call::{Call, SITE, invalid, not_found, timestamp};
use super::history::{attended, parent_ids};
use crate::reply::{Handled, Merged, Reply, extend};
use crate::{FileKind, PastMeeting, Recording, User, consent, storage};

/// The window and the order go by when the file was made, which is when the recording ended.
pub(super) fn list(call: &Call) -> Handled {
    let window = call.past_window()?;
    let wants_bin = match call.request.param("status").as_deref() {
        None | Some("available") => false,
        Some("deleted") => true,
        Some(_) => return Err(invalid("status")),
    };
    let mut found: Vec<_> = visible(call)
        .filter(|(_, it)| it.binned == wants_bin && window.contains(&it.end))
        .collect();
    found.sort_by_key(|(_, recording)| Reverse(recording.end));
    call.page(&found, |&(host, it)| Merged(recording_json(call, host, it), &it.extra))
}

pub(super) fn get(call: &Call) -> Handled {
    let (host, recording) = visible(call).find(|(_, it)| it.id == call.id).ok_or_else(not_found)?;
    if recording.binned && call.options.binned_is_404 {
        return Err(not_found());
    }
    let mut body = recording_json(call, host, recording);
    if !recording.binned && !recording.downloads_prevented {
        body["temporaryDirectDownloadLinks"] = links_json(call, host, recording);
    }
    Ok(Reply::ok(&Merged(body, &recording.extra)))
}

/// What `playbackUrl` and `downloadUrl` lead to.
pub(super) fn player() -> Reply {
    consent::page(200, html! { h1 { "This recording is made up, so there is nothing to play" } })
}

/// The caller's recordings and those of meetings that they attended, each with its host's index.
fn visible<'a>(call: &Call<'a>) -> impl Iterator<Item = (usize, &'a Recording)> {
    call.hosts().flat_map(move |(index, host)| {
        let recordings = host.recordings.iter().filter(move |it| {
            let is_shared = || meeting_of(host, it).is_some_and(|past| attended(call.user, past));
            let is_listed = call.options.lists_unfinished || video_size(it).is_some();
            is_listed && (call.is_caller(host) || is_shared())
        });
        recordings.map(move |recording| (index, recording))
    })
}

fn meeting_of<'a>(host: &'a User, recording: &Recording) -> Option<&'a PastMeeting> {
    host.history.iter().find(|past| past.id == recording.meeting)
}

fn video_size(recording: &Recording) -> Option<u64> {
    recording.files.iter().find(|it| it.kind == FileKind::Video && it.ready).map(|it| it.size)
}

fn recording_json(call: &Call, host: usize, recording: &Recording) -> Value {
    let host = &call.world.users[host];
    let (base, id) = (&call.world.url, &recording.id);
    let mut body = json!({
        "id": id,
        "meetingId": recording.meeting,
        "topic": recording.title,
        "createTime": timestamp(recording.end),
        "timeRecorded": timestamp(recording.start),
        "siteUrl": SITE,
        "downloadUrl": format!("{base}/webex/lsr.php?RCID=d{id}"),
        "playbackUrl": format!("{base}/webex/ldr.php?RCID=p{id}"),
        "password": recording.passcode,
        "format": "MP4",
        "serviceType": "MeetingCenter",
        "durationSeconds": (recording.end - recording.start).num_seconds(),
        "sizeBytes": video_size(recording).unwrap_or(0),
        "shareToMe": !call.is_caller(host),
        "status": if recording.binned { "deleted" } else { "available" },
    });
    if let Some(past) = meeting_of(host, recording) {
        extend(&mut body, parent_ids(host, past));
    }
    body
}

fn links_json(call: &Call, host: usize, recording: &Recording) -> Value {
    let now = Utc::now();
    let mut links = json!({ "expiration": timestamp(now + call.options.link_lifetime) });
    let is_transcribed = recording.end + call.options.transcript_delay <= now;
    for file in recording.files.iter().filter(|file| file.ready) {
        let name = match file.kind {
            FileKind::Video => "recordingDownloadLink",
            FileKind::Audio => "audioDownloadLink",
            FileKind::Transcript if is_transcribed => "transcriptDownloadLink",
            _ => continue,
        };
        links[name] = storage::link(call.world, host, file).into();
    }
    links
}
