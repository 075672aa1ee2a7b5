//! Cloud recordings and their downloads.

use std::cmp::Reverse;

use chrono::{Months, TimeDelta, Utc};
use maud::html;
use serde_json::{Value, json};

use super::paging::page;
use super::{Call, error, invalid, invalid_token, timestamp};
use crate::reply::{Handled, Merged, Reply, extend, numeric};
use crate::{File, FileKind, Kind, Recording, Request, World, consent, storage};

/// Both dates are inclusive. A range over a month loses its start, and only the echo says so.
pub(super) fn list(call: &Call) -> Handled {
    let today = Utc::now().date_naive();
    let from = call.date("from")?.unwrap_or(today);
    let to = call.date("to")?.unwrap_or(today + TimeDelta::days(1));
    if from > to {
        return Err(invalid("from"));
    }
    let from = from.max(to - Months::new(1));
    let in_trash = call.request.param("trash").as_deref() == Some("true");
    let number = call.request.param("meeting_id");
    let matching = call.user.recordings.iter().filter(|it| {
        !in_trash
            && (from..=to).contains(&it.start.date_naive())
            && number.as_ref().is_none_or(|number| *number == it.number)
    });
    let mut matching: Vec<_> = matching.collect();
    matching.sort_by_key(|recording| Reverse(recording.start));
    let mut body =
        page(call, "meetings", &matching, |it| Merged(recording_json(call, it), &it.extra))?;
    extend(&mut body, json!({ "from": from, "to": to }));
    Ok(Reply::ok(&body))
}

pub(super) fn get(call: &Call) -> Handled {
    let recording = call.instance(&call.user.recordings, |it| (&it.id, &it.number, it.start));
    let recording = recording.ok_or_else(no_recording)?;
    let mut body = recording_json(call, recording);
    body["password"] = recording.passcode.as_str().into();
    body["download_access_token"] = download_token(recording).into();
    Ok(Reply::ok(&Merged(body, &recording.extra)))
}

/// Redirects the owner's access token, or the recording's own token, to storage.
pub(super) fn download(world: &World, request: &Request, user: &str, file: &str) -> Handled {
    let find = || {
        let index: usize = user.parse().ok()?;
        let (recording, file) = world.users.get(index)?.file(file.parse().ok()?)?;
        file.ready.then_some((index, recording, file))
    };
    let (user, recording, file) = find().ok_or_else(no_recording)?;
    let token = request.bearer.as_deref().unwrap_or_default();
    let caller = world.authenticate(Kind::Zoom, token).map(|grant| world.grants.owner(grant));
    if caller == Some(user) || token == download_token(recording) {
        Ok(Reply::redirect(storage::link(world, user, file)))
    } else if world.options.refused_download_is_html {
        Err(consent::page(200, html! { h1 { "Sign in to download this recording" } }))
    } else {
        Err(invalid_token())
    }
}

pub(super) fn player() -> Reply {
    consent::page(200, html! { h1 { "This recording is made up, so there is nothing to play" } })
}

fn recording_json(call: &Call, recording: &Recording) -> Value {
    json!({
        "uuid": recording.id,
        "id": numeric(&recording.number),
        "type": call.meeting_type(&recording.number),
        "topic": recording.title,
        "account_id": call.user.account,
        "host_id": call.user.id,
        "start_time": timestamp(recording.start),
        "duration": (recording.end - recording.start).num_minutes(),
        "total_size": recording.size(),
        "recording_count": recording.files.len(),
        "recording_play_passcode": format!("{}-play", recording.passcode),
        "recording_files": recording.files.iter().map(|it| file_json(call, recording, it)).collect::<Value>(),
    })
}

fn file_json(call: &Call, recording: &Recording, file: &File) -> Value {
    let (base, user, id) = (call.base_url, call.user_index, file.id);
    let mut body = json!({
        "meeting_id": recording.id,
        "recording_start": timestamp(file.start),
        "recording_end": "",
        "file_type": "",
        "download_url": format!("{base}/rec/download/{user}/{id}/{:x}", fastrand::u64(..)),
    });
    if file.kind != FileKind::Timeline {
        let identity = json!({
            "id": id.to_string(),
            "file_size": if file.ready { file.size } else { 0 },
            "play_url": format!("{base}/rec/play/{id}"),
        });
        extend(&mut body, identity);
    }
    if file.ready {
        let (file_type, recording_type) = match file.kind {
            FileKind::Video => ("MP4", "shared_screen_with_speaker_view"),
            FileKind::Audio => ("M4A", "audio_only"),
            FileKind::Transcript => ("TRANSCRIPT", "audio_transcript"),
            FileKind::Timeline => ("TIMELINE", "timeline"),
        };
        let finished = json!({
            "recording_end": timestamp(file.end),
            "file_type": file_type,
            "file_extension": storage::format(file).0.to_uppercase(),
            "recording_type": recording_type,
            "status": "completed",
        });
        extend(&mut body, finished);
    }
    body
}

fn download_token(recording: &Recording) -> String {
    format!("{}-download", recording.passcode)
}

fn no_recording() -> Reply {
    error(404, 3301, "There is no recording for this meeting.")
}
