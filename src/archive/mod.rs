//! Downloads finished recordings into `archive.dir`.
//!
//! It has its own connections and takes few of them, so it does not hold up the sync.

mod download;
mod guard;
mod names;

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use tracing::info;

use crate::config::{Archive, UsageError};
use crate::model::{Stream, Subject, Timestamp};
use crate::provider::Clients;
use crate::services::Services;
use crate::store::failures::{self, Failure};
use crate::store::recording_files::{self, StoredFile};
use crate::store::users;
use crate::support::files;
use crate::support::lock::Lock;
use crate::tokens::now_ms;
use download::Download;
use names::{file_name, tag};

const AT_ONCE: usize = 2;
const FILES_PER_QUERY: u32 = 200;

#[derive(Default, Serialize)]
pub struct Summary {
    pub files: u64,
    pub bytes: u64,
    pub failed: u64,
    /// One line for each of the first failed files.
    pub failures: Vec<String>,
}

/// Archives every file that is missing. `insist` also tries those that are waiting out a
/// failure, and those that were deleted from the archive.
/// `progress` is told of each chunk of bytes.
pub async fn run(
    services: &Services,
    insist: bool,
    progress: impl Fn(u64) + Sync,
) -> Result<Summary> {
    let config = services.config();
    let unset =
        || UsageError("archive.dir is not set; set it to the directory to download into".into());
    let root = config.archive.dir.as_deref().ok_or_else(unset)?;
    files::create_dir(root, 0o750)
        .with_context(|| format!("cannot create archive.dir {}", root.display()))?;
    let _lock = Lock::take(&config.storage.lock("archive")).await?;
    let (mut summary, mut after, clients) =
        (Summary::default(), 0, &guard::clients(config.sync.request_timeout));
    if insist {
        compare_with_disk(services, root).await?;
    }
    loop {
        let batch = services
            .store
            .read(move |db| recording_files::unarchived(db, after, FILES_PER_QUERY))
            .await?;
        let Some(last) = batch.last() else { break };
        after = last.id;
        let one = |file| archive_one(services, clients, root, file, insist, &progress);
        let mut results = stream::iter(batch).map(one).buffer_unordered(AT_ONCE);
        while let Some(result) = results.next().await {
            summary.add(&result);
        }
        if files::free_space(root)? <= config.archive.min_free {
            break;
        }
    }
    services.store.write(failures::clear_for_deleted_files).await?;
    if summary.files > 0 {
        info!(
            event = "archive_finished",
            files = summary.files,
            bytes = summary.bytes,
            failed = summary.failed
        );
    }
    Ok(summary)
}

/// Makes the files that are no longer on disk wanted again, and notes the size of the others.
async fn compare_with_disk(services: &Services, root: &Path) -> Result<()> {
    let archived = services.store.read(|db| recording_files::archived(db, None)).await?;
    let found: Vec<_> = archived
        .into_iter()
        .map(|(id, path)| (id, root.join(path).metadata().map(|file| file.len())))
        .collect();
    let record = move |db: &_| {
        found.iter().try_for_each(|(id, size)| match size {
            Ok(size) => recording_files::set_archived_size(db, *id, *size, Timestamp::now()),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                recording_files::forget_archived(db, *id, Timestamp::now())
            }
            Err(_) => Ok(()),
        })
    };
    services.store.write(record).await
}

impl Summary {
    fn add(&mut self, result: &Result<Option<u64>>) {
        match result {
            Ok(None) => {}
            Ok(Some(bytes)) => (self.files, self.bytes) = (self.files + 1, self.bytes + bytes),
            Err(error) => {
                self.failed += 1;
                if self.failures.len() < 10 {
                    self.failures.push(format!("{error:#}"));
                }
            }
        }
    }
}

/// Returns the file's size, or `None` if it is not to be tried now.
async fn archive_one(
    services: &Services,
    clients: &Clients,
    root: &Path,
    file: StoredFile,
    insist: bool,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Option<u64>> {
    let (user_id, file_id) = (file.user_id, file.id);
    let look_up = move |db: &_| {
        Ok((
            users::get(db, user_id)?,
            failures::recorded(db, Subject::User(user_id), Stream::Archive)?,
        ))
    };
    let (user, failed) = services.store.read(look_up).await?;
    let waiting = failed
        .iter()
        .any(|failure| failure.source_id == file.source_id && failure.retry_at > Timestamp::now());
    let Some(user) = user.filter(|user| services.can_reach(user) && (insist || !waiting)) else {
        return Ok(None);
    };
    let (provider, session) = services.session(&user, insist.then(now_ms))?;
    let folder = Archive::folder_of(&user);
    files::create_dir(&root.join(&folder), 0o750)?;
    let relative = format!("{folder}/{}", file_name(&file));
    let target = root.join(&relative);
    let download = Download {
        clients,
        provider: &*provider,
        session: &session,
        file: &file,
        // Named without the title, so that it is resumed even if that changes.
        partial: root.join(format!("{folder}/{}.part", tag(&file))),
        min_free: services.config().archive.min_free,
        progress,
    };
    let result = download.run(&target).await;

    let source_id = file.source_id.clone();
    let outcome = result.as_ref().cloned().map_err(|error| format!("{error:#}"));
    let record = move |db: &_| match outcome {
        _ if users::get(db, user_id)?.is_none() => Ok(false),
        Ok((size, sha256)) => {
            failures::clear(db, user_id, Stream::Archive, &source_id)?;
            recording_files::set_archived(db, file_id, &relative, (size, &sha256), Timestamp::now())
        }
        Err(error) => {
            let failure = Failure { source_id, at: None, error, permanent: false };
            failures::record(db, user_id, Stream::Archive, &failure, Timestamp::now())
                .map(|()| true)
        }
    };
    if !services.store.write(record).await? {
        // The user was purged meanwhile.
        files::remove_if_present(&target)?;
        return Ok(None);
    }
    let (size, _) = result.with_context(|| format!("{}: file {}", user.label(), file.source_id))?;
    Ok(Some(size))
}
