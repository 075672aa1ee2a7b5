//! Keeps a working download link on every finished file.

use anyhow::Result;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use rusqlite::Connection;

use super::run::Run;
use super::work::Mode;
use crate::model::{Link, Recording, Status, Stream, Timestamp};
use crate::provider::{self, Error, ErrorKind};
use crate::store::failures::{self, Failure};
use crate::store::recording_files::StoredFile;
use crate::store::{Mirrored, links};

const RENEWALS_PER_COMMIT: usize = 16;

/// Gets the links that a fetched recording lacks, so that it is stored whole. Returns the
/// first refusal, which costs the recording its links but not its row. `owner` has it stored.
pub async fn fill(
    run: &Run<'_>,
    recording: &mut Recording,
    owner: Option<i64>,
) -> provider::Result<Option<Error>> {
    if run.provider.facts().links_come_with_recording {
        return Ok(None);
    }
    let id = recording.source_id.clone();
    let mut lacking: Vec<_> = recording
        .files
        .iter_mut()
        .filter(|file| file.status == Status::Ready && file.link.is_none())
        .collect();
    if let Some(owner) = owner.filter(|_| !lacking.is_empty()) {
        let (id, is_full) = (id.clone(), run.session.priority == provider::Priority::Full);
        let good = run.read(move |db| {
            links::files_with_good_links(db, owner, &id, is_full, Timestamp::now())
        });
        let good = good.await.map_err(Error::local)?;
        lacking.retain(|file| !good.contains(&file.source_id));
    }
    let links =
        join_all(lacking.iter().map(|file| run.provider.link(&run.session, &id, &file.source_id)))
            .await;
    let mut problem = None;
    for (file, link) in lacking.into_iter().zip(links) {
        match link {
            Ok(link) => file.link = Some(link),
            Err(error) if error.stops_the_run() => return Err(error),
            Err(error) => problem = problem.or(Some(error)),
        }
    }
    Ok(problem)
}

/// What one request made of some files of one recording.
enum Renewal {
    Link(Link),
    Recording(Box<Recording>),
    /// The recording itself is confirmed gone.
    Gone,
}

/// Replaces the user's links that are due. The caller holds the lock for that.
pub async fn renew(run: &Run<'_>) -> Result<()> {
    let (user, insist) = (run.user()?.id, run.mode != Mode::Scheduled);
    let mut due = run.read(move |db| links::due_links(db, user, insist, Timestamp::now())).await?;
    let together = run.provider.facts().links_come_with_recording;
    if together {
        due.sort_by(|a, b| a.recording.cmp(&b.recording));
    }
    let groups: Vec<_> =
        due.chunk_by(|a, b| together && a.recording == b.recording).map(<[_]>::to_vec).collect();
    let renew = |files: Vec<StoredFile>| async move {
        let outcome = ask(run, &files[0]).await;
        (files, outcome)
    };
    let renewals = stream::iter(groups).map(renew).buffer_unordered(run.width().get());
    let mut batches = renewals.chunks(RENEWALS_PER_COMMIT);
    while let Some(mut batch) = batches.next().await {
        let fatal = batch
            .extract_if(.., |(_, outcome)| outcome.as_ref().is_err_and(Error::stops_the_run))
            .last();
        run.write(move |db, now| {
            let changed =
                batch.iter().map(|(files, outcome)| store(db, files, outcome, now).map(u64::from));
            Ok((changed.sum::<rusqlite::Result<_>>()?, ()))
        })
        .await?;
        if let Some((_, Err(error))) = fatal {
            run.write(move |db, now| Ok((0, links::postpone_links(db, user, None, now)?))).await?;
            return Err(error.into());
        }
    }
    Ok(())
}

async fn ask(run: &Run<'_>, file: &StoredFile) -> provider::Result<Renewal> {
    let (provider, session) = (&run.provider, &run.session);
    let mut missing_link = None;
    if !provider.facts().links_come_with_recording {
        match provider.link(session, &file.recording, &file.source_id).await {
            Err(error) if error.is(ErrorKind::NotFound) => missing_link = Some(error),
            other => return other.map(Renewal::Link),
        }
    }
    match (provider.recording(session, &file.recording).await, missing_link) {
        (Err(error), _) if error.is(ErrorKind::NotFound) => Ok(Renewal::Gone),
        (_, Some(error)) | (Err(error), None) => Err(error),
        (Ok(recording), None) => Ok(Renewal::Recording(Box::new(recording))),
    }
}

fn store(
    db: &Connection,
    files: &[StoredFile],
    outcome: &provider::Result<Renewal>,
    now: Timestamp,
) -> rusqlite::Result<bool> {
    let Some(first) = files.first() else { return Ok(false) };
    match outcome {
        Ok(Renewal::Link(link)) => links::set_link(db, first.id, link, now).map(|()| true),
        Ok(Renewal::Gone) => Recording::forgotten(db, first.user_id, &first.recording, 0, now),
        Ok(Renewal::Recording(recording)) => {
            recording.save(db, first.user_id, None, now)?;
            for file in files {
                let fetched =
                    recording.files.iter().find(|fetched| fetched.source_id == file.source_id);
                match fetched.and_then(|fetched| fetched.link.as_ref()) {
                    Some(link) => links::set_link(db, file.id, link, now)?,
                    None => drop(links::withdraw_link(db, file.id, now)?),
                }
            }
            Ok(true)
        }
        Err(error) => {
            files
                .iter()
                .try_for_each(|file| links::postpone_links(db, file.user_id, Some(file.id), now))?;
            let failure = Failure {
                source_id: first.recording.clone(),
                at: first.recorded_at,
                error: error.to_string(),
                permanent: false,
            };
            failures::record(db, first.user_id, Stream::Recordings, &failure, now).map(|()| false)
        }
    }
}
