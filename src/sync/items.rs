//! Turns listings into stored items: asks for what a listing lacks, and keeps one bad item
//! from costing the others.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use anyhow::Result;
use async_trait::async_trait;
use futures_util::{StreamExt, stream};
use rusqlite::Connection;

use super::job::Run;
use super::plan::Mode;
use crate::model::{DAY, Timestamp};
use crate::provider::{self, Content, Error, ErrorKind, Listed};
use crate::store::failures::{self, Failure, Recorded};
use crate::store::{Mirrored, progress};

/// Fetched items are committed this many at a time, which is the most that a kill wastes.
const ITEMS_PER_COMMIT: usize = 16;
/// Of the recent items whose changes no listing shows, this many are fetched again on each
/// run, in turn. That finds late changes while keeping a quiet run's cost fixed.
const RECHECKS: usize = 2;

#[async_trait]
pub trait Item: Mirrored {
    /// A refusal for one item is a refusal for all, so it turns the stream off.
    const ALL_OR_NONE: bool = true;

    /// The item, and what is wrong with it if it could be had only in part.
    /// `is_new` says that it is certainly not stored.
    async fn fetch(
        run: &Run<'_>,
        source_id: &str,
        is_new: bool,
    ) -> provider::Result<(Self, Option<Error>)>;
}

#[derive(Clone, Copy, PartialEq)]
enum Why {
    Listed,
    Guessed,
    Unlisted,
}

struct Wanted {
    source_id: String,
    at: Option<Timestamp>,
    digest: Option<String>,
    why: Why,
    is_new: bool,
}

type Fetched<T> = (Wanted, provider::Result<(T, Option<Error>)>);

/// One run's account of a stream's items.
pub struct Items<'a> {
    run: &'a Run<'a>,
    /// Fetch even what seems unchanged.
    refetch: bool,
    recent_since: Option<Timestamp>,
    failed_before: HashMap<String, Recorded>,
    /// Hashes of ids, to keep a long backfill small.
    hasher: RandomState,
    listed: HashSet<u64>,
    handled: HashSet<u64>,
    recent: Vec<Wanted>,
    /// Failures that only a complete listing can settle: no such item, or no id to ask for.
    doubts: Vec<String>,
}

impl<'a> Items<'a> {
    pub async fn new<T: Item>(
        run: &'a Run<'a>,
        refetch: bool,
        recent_since: Option<Timestamp>,
    ) -> Result<Self> {
        let failed = run.read(|db, user| failures::recorded(db, user, T::STREAM)).await?;
        Ok(Self {
            run,
            refetch,
            recent_since,
            failed_before: failed
                .into_iter()
                .map(|failure| (failure.source_id.clone(), failure))
                .collect(),
            hasher: RandomState::new(),
            listed: HashSet::new(),
            handled: HashSet::new(),
            recent: Vec::new(),
            doubts: Vec::new(),
        })
    }

    /// Stores a page of a listing. `resume` is committed with the last of its items.
    pub async fn take<T: Item>(
        &mut self,
        page: Vec<Listed<T>>,
        resume: Option<String>,
    ) -> Result<()> {
        let (mut whole, mut partial, mut parts) = (Vec::new(), Vec::new(), Vec::new());
        for Listed { source_id, at, content } in page {
            let hash = self.hasher.hash_one(&source_id);
            let waiting =
                self.failed_before.get(&source_id).is_some_and(|failure| self.is_waiting(failure))
                    && !matches!(content, Content::Whole(_));
            if !self.listed.insert(hash) || waiting {
                continue;
            }
            let wanted = Wanted { source_id, at, digest: None, why: Why::Listed, is_new: false };
            match content {
                Content::Whole(item) => whole.push((wanted, Ok((*item, None)))),
                Content::Bad(error) => whole.push((wanted, Err(error))),
                Content::Summary(digest) => partial.push(Wanted { digest: Some(digest), ..wanted }),
                Content::Part(item, digest) => {
                    parts.push((wanted.source_id.clone(), item));
                    partial.push(Wanted { digest: Some(digest), ..wanted });
                }
                Content::Reference => partial.push(wanted),
                Content::Guess => partial.push(Wanted { why: Why::Guessed, ..wanted }),
            }
        }
        self.store_new_parts(parts).await?;
        let changed = self.changed::<T>(partial).await?;
        whole.extend(self.fetch::<T>(changed).await?);
        self.commit(whole, resume).await
    }

    /// Asks for what the listing left open: items that failed before, some recent ones, and
    /// `expected`, which are stored items that must be confirmed if they were not listed.
    pub async fn follow_up<T: Item>(&mut self, mut expected: Vec<String>) -> Result<()> {
        expected.retain(|id| !self.failed_before.contains_key(id));
        expected.extend(
            self.failed_before
                .values()
                .filter(|failure| !failure.permanent && !self.is_waiting(failure))
                .map(|failure| failure.source_id.clone()),
        );
        let mut wanted = Vec::new();
        if !self.recent.is_empty() {
            let turn = self.run.before.runs.unsigned_abs() as usize * RECHECKS % self.recent.len();
            self.recent.sort_by_key(|item| item.at);
            self.recent.rotate_left(turn);
            wanted.extend(self.recent.drain(..).take(RECHECKS));
        }
        for source_id in expected {
            let hash = self.hasher.hash_one(&source_id);
            if self.handled.contains(&hash) {
                continue;
            }
            if Listed::is_nameless(&source_id) {
                self.doubts.push(source_id);
            } else {
                let why = if self.listed.contains(&hash) { Why::Listed } else { Why::Unlisted };
                wanted.push(Wanted { source_id, at: None, digest: None, why, is_new: false });
            }
        }
        let rest = self.fetch::<T>(wanted).await?;
        self.commit(rest, None).await
    }

    pub fn was_listed(&self, source_id: &str) -> bool {
        self.listed.contains(&self.hasher.hash_one(source_id))
    }

    pub fn has_doubts(&self) -> bool {
        !self.doubts.is_empty()
    }

    /// After a complete listing: a doubtful failure that it did not hold is no failure now.
    pub async fn settle_doubts<T: Item>(mut self) -> Result<()> {
        let mut settled = std::mem::take(&mut self.doubts);
        settled.retain(|id| !self.was_listed(id));
        if settled.is_empty() {
            return Ok(());
        }
        let clear = move |db: &Connection, user, _| {
            settled.iter().try_for_each(|id| failures::clear(db, user, T::STREAM, id))?;
            Ok((0, ()))
        };
        self.run.write(clear).await
    }

    /// Whether a failed item is to be left alone this time.
    fn is_waiting(&self, failure: &Recorded) -> bool {
        let backing_off =
            self.run.mode == Mode::Scheduled && failure.retry_at > self.run.started_at;
        (failure.permanent || backing_off) && !self.run.is_full()
    }

    async fn store_new_parts<T: Item>(&self, parts: Vec<(String, Box<T>)>) -> Result<()> {
        for (id, part) in parts {
            let save = move |db: &Connection, user, now| {
                let saved = T::known(db, user, &id)?.is_none() && part.save(db, user, None, now)?;
                Ok((saved.into(), ()))
            };
            self.run.write(save).await?;
        }
        Ok(())
    }

    /// Of the entries that are not whole, those that are new or differ from the stored copy.
    async fn changed<T: Item>(&mut self, entries: Vec<Wanted>) -> Result<Vec<Wanted>> {
        if self.refetch || entries.is_empty() {
            return Ok(entries);
        }
        let look_up = move |db: &Connection, user| {
            entries
                .into_iter()
                .map(|entry| Ok((T::known(db, user, &entry.source_id)?, entry)))
                .collect()
        };
        let entries: Vec<_> = self.run.read(look_up).await?;
        let mut changed = Vec::new();
        for (known, entry) in entries {
            match known {
                Some(_) if entry.digest.is_none() && entry.at >= self.recent_since => {
                    self.recent.push(entry)
                }
                Some(known) if entry.digest.is_none() || entry.digest == known.digest => {}
                known => changed.push(Wanted { is_new: known.is_none(), ..entry }),
            }
        }
        Ok(changed)
    }

    /// Commits as it goes, and returns the last few for the caller to commit.
    async fn fetch<T: Item>(&mut self, wanted: Vec<Wanted>) -> Result<Vec<Fetched<T>>> {
        let run = self.run;
        let fetch = |wanted: Wanted| async move {
            let result = T::fetch(run, &wanted.source_id, wanted.is_new).await;
            (wanted, result)
        };
        let (mut waiting, mut open) = (wanted.into_iter(), stream::FuturesUnordered::new());
        let mut batch = Vec::new();
        loop {
            let room = run.engine.width.get().saturating_sub(open.len());
            open.extend(waiting.by_ref().take(room).map(fetch));
            match open.next().await {
                Some((_, Err(error)))
                    if stops_the_run(&error)
                        || (T::ALL_OR_NONE && error.is(ErrorKind::NotCovered)) =>
                {
                    self.commit(batch, None).await?;
                    return Err(error.into());
                }
                Some(fetched) => batch.push(fetched),
                None => return Ok(batch),
            }
            if batch.len() >= ITEMS_PER_COMMIT {
                self.commit(std::mem::take(&mut batch), None).await?;
            }
        }
    }

    async fn commit<T: Item>(
        &mut self,
        batch: Vec<Fetched<T>>,
        resume: Option<String>,
    ) -> Result<()> {
        if batch.is_empty() && resume.is_none() {
            return Ok(());
        }
        self.handled
            .extend(batch.iter().map(|(wanted, _)| self.hasher.hash_one(&wanted.source_id)));
        let write = move |db: &Connection, user, now| {
            let (mut changed, mut doubts) = (0, Vec::new());
            for fetched in &batch {
                changed += u64::from(apply(db, user, fetched, now, &mut doubts)?);
            }
            T::batch_saved(db, user, now)?;
            if let Some(resume) = resume {
                progress::set_resume(db, user, T::STREAM, &resume)?;
            }
            // The batch goes back to be freed by the thread that allocated it, which is cheaper.
            Ok((changed, (doubts, batch)))
        };
        self.doubts.extend(self.run.write(write).await?.0);
        Ok(())
    }
}

/// Whether every other item would fail in the same way.
pub fn stops_the_run(error: &Error) -> bool {
    error.is(ErrorKind::NoToken) || error.is(ErrorKind::Local) || error.retry_at().is_some()
}

/// Writes what became of one item. Says whether a mirrored row changed.
fn apply<T: Item>(
    db: &Connection,
    user: i64,
    (wanted, result): &Fetched<T>,
    now: Timestamp,
    doubts: &mut Vec<String>,
) -> rusqlite::Result<bool> {
    let id = &wanted.source_id;
    let (mut changed, mut permanent) = (false, false);
    let problem = match result {
        Ok((item, problem)) => {
            changed = item.save(db, user, wanted.digest.as_deref(), now)?;
            changed |= wanted.why == Why::Unlisted && T::unlisted(db, user, id, now)?;
            problem.as_ref()
        }
        Err(error)
            if error.is(ErrorKind::TooOld)
                || (error.is(ErrorKind::NotFound) && wanted.why == Why::Guessed) =>
        {
            // A meeting that is being recorded now is not history yet.
            permanent = wanted.at < Some(now - DAY) && T::known(db, user, id)?.is_none();
            permanent.then_some(error)
        }
        Err(error) if error.is(ErrorKind::NotFound) && wanted.why == Why::Unlisted => {
            if T::known(db, user, id)?.is_some() {
                changed = T::forgotten(db, user, id, 0, now)?;
                None
            } else {
                doubts.push(id.clone());
                Some(error)
            }
        }
        Err(error) => Some(error),
    };
    match problem {
        None => failures::clear(db, user, T::STREAM, id)?,
        Some(error) => {
            let failure = Failure {
                source_id: id.clone(),
                at: wanted.at,
                error: error.to_string(),
                permanent,
            };
            failures::record(db, user, T::STREAM, &failure, now)?;
        }
    }
    Ok(changed)
}
