//! Keeps a working download link on every finished file.

use anyhow::Result;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use rusqlite::Connection;

use super::items::stops_the_run;
use super::job::Run;
use super::plan::Mode;
use crate::model::{Link, Recording, Status, Stream, Timestamp};
use crate::provider::{self, Error, ErrorKind};
use crate::store::Mirrored;
use crate::store::failures::{self, Failure};
use crate::store::links;
use crate::store::recording_files::StoredFile;

const LINKS_PER_COMMIT: usize = 16;

/// Gets the links that a fetched recording lacks, so that it is stored whole. Returns the
/// first refusal, which costs the recording its links but not its row.
pub async fn fill(
    run: &Run<'_>,
    recording: &mut Recording,
    is_new: bool,
) -> provider::Result<Option<Error>> {
    let id = recording.source_id.clone();
    let mut lacking: Vec<_> = recording
        .files
        .iter_mut()
        .filter(|file| file.status == Status::Ready && file.link.is_none())
        .collect();
    if !is_new && !lacking.is_empty() {
        let (id, full) = (id.clone(), run.is_full());
        let good = run.read(move |db, user| {
            links::files_with_good_links(db, user, &id, full, Timestamp::now())
        });
        let good = good.await.map_err(Error::local)?;
        lacking.retain(|file| !good.contains(&file.source_id));
    }
    let links =
        join_all(lacking.iter().map(|file| run.provider.link(run.session, &id, &file.source_id)))
            .await;
    let mut problem = None;
    for (file, link) in lacking.into_iter().zip(links) {
        match link {
            Ok(link) => file.link = Some(link),
            Err(error) if stops_the_run(&error) => return Err(error),
            Err(error) => problem = problem.or(Some(error)),
        }
    }
    Ok(problem)
}

/// Replaces the user's links that are due. It has a lock of its own, so that it need not wait
/// for a long backfill.
pub async fn renew(run: &Run<'_>) -> Result<()> {
    let (_lock, insist) =
        (run.engine.lock(run.user.id, "links").await?, run.mode != Mode::Scheduled);
    let due =
        run.read(move |db, user| links::due_links(db, user, insist, Timestamp::now())).await?;
    let renew = |file: StoredFile| async move {
        let outcome = fresh_link(run, &file).await;
        (file, outcome)
    };
    let mut batches = stream::iter(due)
        .map(renew)
        .buffer_unordered(run.engine.width.get())
        .chunks(LINKS_PER_COMMIT);
    while let Some(mut batch) = batches.next().await {
        let fatal =
            batch.extract_if(.., |(_, outcome)| outcome.as_ref().is_err_and(stops_the_run)).last();
        run.write(move |db, user, now| {
            let changed = batch
                .iter()
                .map(|(file, outcome)| store(db, user, file, outcome, now).map(u64::from));
            Ok((changed.sum::<rusqlite::Result<_>>()?, ()))
        })
        .await?;
        if let Some((_, Err(error))) = fatal {
            run.write(|db, user, now| Ok((0, links::postpone_links(db, user, None, now)?))).await?;
            return Err(error.into());
        }
    }
    Ok(())
}

/// `None` if the recording itself is confirmed gone.
async fn fresh_link(run: &Run<'_>, file: &StoredFile) -> provider::Result<Option<Link>> {
    match run.provider.link(run.session, &file.recording, &file.source_id).await {
        Err(error) if error.is(ErrorKind::NotFound) => {
            match run.provider.recording(run.session, &file.recording).await {
                Err(confirmation) if confirmation.is(ErrorKind::NotFound) => Ok(None),
                _ => Err(error),
            }
        }
        other => other.map(Some),
    }
}

fn store(
    db: &Connection,
    user: i64,
    file: &StoredFile,
    outcome: &provider::Result<Option<Link>>,
    now: Timestamp,
) -> rusqlite::Result<bool> {
    match outcome {
        Ok(Some(link)) => links::set_link(db, file.id, link, now).map(|()| true),
        Ok(None) => Recording::forgotten(db, user, &file.recording, 0, now),
        Err(error) => {
            let failure = Failure {
                source_id: file.recording.clone(),
                at: file.recorded_at,
                error: error.to_string(),
                permanent: false,
            };
            links::postpone_links(db, user, Some(file.id), now)?;
            failures::record(db, user, Stream::Recordings, &failure, now).map(|()| false)
        }
    }
}
