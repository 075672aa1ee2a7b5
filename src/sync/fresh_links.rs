//! Gets one recording's links on request, however fresh the stored ones are.

use anyhow::{Result, bail};

use crate::model::{Link, Status, Timestamp};
use crate::provider::{Provider, Session};
use crate::store::{Store, links};

pub struct FileLink {
    pub source_id: String,
    pub kind: Option<String>,
    pub size_bytes: Option<i64>,
    pub link: Link,
}

/// Fetches and stores a link for each finished file that `id` names. It is the recording's own
/// id, or one file's.
pub async fn fresh_links(
    store: &Store,
    user: i64,
    provider: &dyn Provider,
    session: &Session,
    recording_id: &str,
    id: &str,
) -> Result<Vec<FileLink>> {
    let mut recording = provider.recording(session, recording_id).await?;
    let mut found = Vec::new();
    for file in recording
        .files
        .iter_mut()
        .filter(|file| file.status == Status::Ready && (id == recording_id || id == file.source_id))
    {
        let link = match file.link.take() {
            Some(link) => link,
            None => provider.link(session, recording_id, &file.source_id).await?,
        };
        file.link = Some(link.clone());
        found.push(FileLink {
            source_id: file.source_id.clone(),
            kind: file.kind.clone(),
            size_bytes: file.size_bytes,
            link,
        });
    }
    if found.is_empty() {
        bail!(
            "{id} has no finished file (the recording is {}); try again later",
            recording.status.as_str()
        );
    }
    store.write(move |db| links::set_links(db, user, &recording, Timestamp::now())).await?;
    Ok(found)
}
