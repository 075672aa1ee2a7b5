//! The three calls to a link: the list, a recording's chapters, and a chapter's content.

use serde_json::{Value, json};

use super::errors::{invalid, not_found};
use super::query::{one_of, page};
use crate::reply::{Handled, Merged, Reply, numeric};
use crate::{File, LinkField, Options, Recording, Request, User, World, storage};

pub(super) fn list(user: &User, options: &Options, request: &Request) -> Handled {
    let guid = request.param("meetingGuid");
    let matching =
        user.recordings.iter().filter(|it| guid.as_ref().is_none_or(|guid| *guid == it.meeting));
    let page = page(matching, |recording| recording.start, options, request)?;
    let rows = page.into_iter().map(|it| Merged(summary(options, it), &it.extra));
    Ok(Reply::ok(&rows.collect::<Vec<_>>()))
}

pub(super) fn get(user: &User, options: &Options, id: &str) -> Handled {
    let recording = user.recordings.iter().find(|it| it.id == id).ok_or_else(not_found)?;
    let chapters =
        recording.files.iter().enumerate().map(|(index, file)| chapter(recording, index, file));
    let mut body = summary(options, recording);
    body["lastRecordingDate"] = recording.start.timestamp_millis().into();
    body["recordingChapters"] = chapters.collect();
    Ok(Reply::ok(&Merged(body, &recording.extra)))
}

pub(super) fn content(world: &World, user: usize, id: &str, request: &Request) -> Handled {
    let downloadable = one_of(request, "isDownloadable", &["true", "false"])?;
    let downloadable = downloadable.ok_or_else(|| invalid("isDownloadable"))? == "true";
    let host = &world.users[user];
    let (recording, file) = id.parse().ok().and_then(|id| host.file(id)).ok_or_else(not_found)?;
    let duration = world.options.duration_unit.measure(file.end - file.start);
    let mut body = json!({
        "id": file.id,
        "userId": numeric(&host.id),
        "contentName": recording.title,
        "contentDescription": null,
        "contentType": "video/mp4",
        "contentStatus": status(file.ready),
        "contentSize": file.ready.then_some(file.size),
        "contentDuration": duration,
        "created": file.start.timestamp_millis(),
        "modified": file.end.timestamp_millis(),
        "contentProperties": { "duration": duration },
    });
    if downloadable && file.ready {
        let link = storage::link(world, user, file);
        match world.options.link_field {
            LinkField::ContentUrl => body["contentUrl"] = link.into(),
            LinkField::Levels => {
                let level = json!({ "file": link, "width": 1280, "height": 720, "bitrate": 1200 });
                body["contentProperties"]["levels"] = json!([level]);
            }
        }
    }
    Ok(Reply::ok(&body))
}

fn summary(options: &Options, recording: &Recording) -> Value {
    json!({
        "recordingEntityId": numeric(&recording.id),
        "recordingName": recording.title,
        "meetingGuid": recording.meeting,
        "chapterCount": recording.files.len(),
        "totalSize": recording.size(),
        "totalDuration": options.duration_unit.measure(recording.end - recording.start),
        "aggregatedStatus": status(recording.files.iter().all(|file| file.ready)),
        "created": recording.start.timestamp_millis(),
        // The description makes this a string in the list and a number in the details.
        "lastRecordingDate": recording.start.timestamp_millis().to_string(),
        "recordingThumbnail": null,
        "isPremiumRecording": false,
    })
}

fn chapter(recording: &Recording, index: usize, file: &File) -> Value {
    json!({
        "id": file.id,
        "chapterId": file.id.to_string(),
        "chapterName": format!("Chapter {}", index + 1),
        "compositeContentId": file.id,
        "compositeContentStatus": status(file.ready),
        "parentRecordingId": numeric(&recording.id),
        "startTimeOffset": (file.start - recording.start).num_milliseconds(),
        "endTimeOffset": (file.end - recording.start).num_milliseconds(),
        "totalSize": if file.ready { file.size } else { 0 },
        "viewCount": 0,
        "recordingSessions": [],
    })
}

/// Only `PROCESSED` is attested; the other value is a guess.
fn status(ready: bool) -> &'static str {
    if ready { "PROCESSED" } else { "PROCESSING" }
}
