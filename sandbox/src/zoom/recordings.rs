//! Cloud recordings and their downloads.

use std::cmp::Reverse;

use chrono::{Months, NaiveDate, TimeDelta, Utc};
use maud::html;
use serde_json::{Value, json};

use super::call::{Call, Query};
use super::errors::{invalid, invalid_token, missing_scope, no_recording, not_in_plan};
use super::forms::timestamp;
use super::paging::Pager;
use crate::reply::{Handled, Merged, Reply, extend, numeric};
use crate::{File, FileKind, Kind, Recording, Request, World, consent, storage};

pub(super) fn list(call: &Call) -> Handled {
    list_of(call.query, &[call.user_index], recording_json)
}

/// Those of every active and deactivated user of the account.
pub(super) fn list_all(query: Query) -> Handled {
    let company = &query.world.company;
    if company.options.recordings_want_account_scope {
        return Err(missing_scope("account:read:admin"));
    }
    if !company.options.recordings_in_plan {
        return Err(not_in_plan(&company.id));
    }
    list_of(query, &query.world.staff(), account_entry)
}

fn list_of(
    query: Query,
    users: &[usize],
    entry: fn(&World, usize, &Recording) -> Value,
) -> Handled {
    let (world, (from, to)) = (query.world, days(query)?);
    let in_trash = query.param("trash").as_deref() == Some("true");
    let number = query.param("meeting_id");
    let all = users.iter().flat_map(|&user| {
        world.users[user].recordings.iter().map(move |recording| (user, recording))
    });
    let matching = all.filter(|(_, it)| {
        !in_trash
            && (from..=to).contains(&it.start.date_naive())
            && number.as_ref().is_none_or(|number| *number == it.number)
    });
    let mut matching: Vec<_> = matching.collect();
    matching.sort_by_key(|(_, recording)| Reverse(recording.start));
    let mut body = Pager::new(query)
        .page("meetings", &matching, |&(user, it)| Merged(entry(world, user, it), &it.extra))?;
    extend(&mut body, json!({ "from": from, "to": to }));
    Ok(Reply::ok(&body))
}

/// Both dates are inclusive. A range over a month loses its start, and only the echo says so.
fn days(query: Query) -> Result<(NaiveDate, NaiveDate), Reply> {
    let today = Utc::now().date_naive();
    let from = query.date("from")?.unwrap_or(today);
    let to = query.date("to")?.unwrap_or(today + TimeDelta::days(1));
    if from > to {
        return Err(invalid("from"));
    }
    Ok((from.max(to - Months::new(1)), to))
}

pub(super) fn get(call: &Call) -> Handled {
    let recording = call.instance(&call.user.recordings, |it| (&it.id, &it.number, it.start));
    let recording = recording.ok_or_else(no_recording)?;
    let mut body = recording_json(call.query.world, call.user_index, recording);
    body["password"] = recording.passcode.as_str().into();
    body["download_access_token"] = download_token(recording).into();
    Ok(Reply::ok(&Merged(body, &recording.extra)))
}

/// Redirects the owner's access token, their account's, or the recording's own token, to storage.
pub(super) fn download(world: &World, request: &Request, user: &str, file: &str) -> Handled {
    let find = || {
        let index: usize = user.parse().ok()?;
        let (recording, file) = world.users.get(index)?.file(file.parse().ok()?)?;
        file.ready.then_some((index, recording, file))
    };
    let (user, recording, file) = find().ok_or_else(no_recording)?;
    let token = request.bearer.as_deref().unwrap_or_default();
    let caller = world.authenticate(Kind::Zoom, token).map(|grant| world.grants.owner(grant));
    let is_admin = world.company.accepts(token) && world.company.has(user);
    if caller == Some(user) || is_admin || token == download_token(recording) {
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

/// The `object` of an event about a recording. There every file has an id and a size.
pub(crate) fn event_recording(world: &World, user: usize, recording: &Recording) -> Value {
    let mut body = recording_json(world, user, recording);
    body.as_object_mut().map(|fields| fields.remove("recording_play_passcode"));
    body["share_url"] = format!("{}/rec/share/{}", world.url, recording.passcode).into();
    let files = recording.files.iter().filter(|file| file.ready).map(|file| {
        let mut body = file_json(world, user, recording, file);
        extend(&mut body, json!({ "id": file.id.to_string(), "file_size": file.size }));
        body
    });
    body["recording_files"] = files.collect();
    body
}

fn recording_json(world: &World, user: usize, recording: &Recording) -> Value {
    let host = &world.users[user];
    json!({
        "uuid": recording.id,
        "id": numeric(&recording.number),
        "type": world.company.meeting_type(host, &recording.number),
        "topic": recording.title,
        "account_id": host.account,
        "host_id": host.id,
        "start_time": timestamp(recording.start),
        "duration": (recording.end - recording.start).num_minutes(),
        "total_size": recording.size(),
        "recording_count": recording.files.len(),
        "recording_play_passcode": format!("{}-play", recording.passcode),
        "recording_files": recording.files.iter().map(|it| file_json(world, user, recording, it)).collect::<Value>(),
    })
}

/// The account's list is described with fewer fields than a user's.
fn account_entry(world: &World, user: usize, recording: &Recording) -> Value {
    let mut body = recording_json(world, user, recording);
    for key in ["type", "account_id", "recording_play_passcode"] {
        body.as_object_mut().map(|fields| fields.remove(key));
    }
    for file in body["recording_files"].as_array_mut().into_iter().flatten() {
        file.as_object_mut().map(|fields| fields.remove("file_extension"));
    }
    body
}

fn file_json(world: &World, user: usize, recording: &Recording, file: &File) -> Value {
    let (base, id) = (&world.url, file.id);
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
    extend(&mut body, Value::Object(file.extra.clone()));
    body
}

fn download_token(recording: &Recording) -> String {
    format!("{}-download", recording.passcode)
}
