//! Turns listings into stored items: asks for what a listing lacks, and keeps one bad item
//! from costing the others.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rusqlite::Connection;
use tokio::sync::mpsc;
use tokio::time::timeout;

pub use super::attempts::Item;
use super::attempts::{self, Attempt, Wanted};
use super::decide::{self, Habits, Need, Why};
use super::run::Run;
use crate::model::{Kind, Timestamp};
use crate::provider::{self, Ask, Entry, ErrorKind, Fetched, Listed, Unaskable};
use crate::store::failures::{self, Recorded};
use crate::store::lookups::Stored;
use crate::store::{Known, progress};

/// Fetched items are committed once there are this many, or once the first has waited this long.
/// That bounds what a kill wastes.
const ITEMS_PER_COMMIT: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// Of the recent items whose changes no listing shows, this many are fetched again on each
/// run, in turn. That finds late changes while keeping a quiet run's cost fixed.
const RECHECKS: usize = 2;

/// One run's account of a stream's items.
pub struct Items<'a, T> {
    run: &'a Run<'a>,
    habits: Habits,
    failed_before: HashMap<String, Recorded>,
    /// Hashes of ids, to keep a long backfill small.
    hasher: RandomState,
    listed: HashSet<u64>,
    handled: HashSet<u64>,
    recent: Vec<Wanted<T>>,
    /// Failures that only a listing of their time can settle: no such item, or no id to ask for.
    doubts: Vec<String>,
}

impl<'a, T: Item> Items<'a, T> {
    pub async fn new(run: &'a Run<'a>, habits: Habits) -> Result<Self> {
        let subject = run.subject;
        let failed = run.read(move |db| failures::recorded(db, subject, T::STREAM)).await?;
        Ok(Self {
            run,
            habits,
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

    /// Stores a page of a listing, each entry with its owner. `resume` is committed with the
    /// last of its items.
    pub async fn take(
        &mut self,
        page: Vec<(i64, Listed<T>)>,
        resume: Option<String>,
    ) -> Result<()> {
        let (mut settled, mut partial) = (Vec::new(), Vec::new());
        for (owner, Listed { source_id, at, kind, guessed, entry, .. }) in page {
            if !self.listed.insert(self.hasher.hash_one(&source_id)) {
                continue;
            }
            let why = if guessed { Why::Guessed } else { Why::Listed };
            let is_left_alone = self.is_left_alone(&source_id);
            let wanted = Wanted { at, kind, ..self.wanted(owner, source_id, why) };
            match entry {
                Ok(Entry::Whole(item)) => settled.push((wanted, Ok(Fetched::from(*item)))),
                Ok(Entry::Partial { part, digest }) => {
                    partial.push(Wanted { part, digest, ..wanted })
                }
                Err(_) if is_left_alone => {}
                Err(error) => settled.push((wanted, Err(error))),
            }
        }
        let mut to_fetch = Vec::new();
        for (wanted, known) in self.look_up(partial).await? {
            let failure = self.failed_before.get(&wanted.source_id);
            match decide::need(
                wanted.digest.as_deref(),
                wanted.at,
                known.as_ref(),
                failure,
                &self.habits,
            ) {
                Need::Nothing => {}
                Need::Fetch => to_fetch.push(Wanted { is_new: known.is_none(), ..wanted }),
                Need::Finish => to_fetch.push(Wanted { is_recheck: true, ..wanted }),
                Need::Recheck => self.recent.push(Wanted { is_recheck: true, ..wanted }),
            }
        }
        self.fetch_and_commit(to_fetch, settled, resume).await
    }

    /// Asks for what the listing left open: items that failed before, some recent ones, and
    /// those of `stored` that are unfinished or were not listed.
    pub async fn follow_up(&mut self, stored: Vec<Stored>) -> Result<()> {
        let stored = stored.into_iter().filter(|item| {
            (item.unfinished || !self.was_listed(&item.source_id))
                && !self.failed_before.contains_key(&item.source_id)
        });
        let failed = self
            .failed_before
            .values()
            .filter(|failure| !failure.permanent && !self.habits.leaves_alone(failure));
        let mut open: Vec<_> = stored.map(|item| (item.user, item.source_id)).collect();
        open.extend(failed.map(|failure| (failure.user, failure.source_id.clone())));
        open.retain(|(_, id)| !self.handled.contains(&self.hasher.hash_one(id)));

        let mut wanted = Vec::new();
        for (owner, id) in open {
            let why = if self.was_listed(&id) { Why::Listed } else { Why::Unlisted };
            match Unaskable::of(&id) {
                None => wanted.push(self.wanted(owner, id, why)),
                Some(Unaskable::Nameless) => self.doubts.push(id),
                Some(Unaskable::Instances(_) | Unaskable::Host(_)) => {}
            }
        }
        let with_kind = |(wanted, known): (Wanted<T>, Option<Known>)| Wanted {
            kind: known.map_or(Kind::Meeting, |known| known.kind),
            ..wanted
        };
        let mut wanted: Vec<_> = self.look_up(wanted).await?.into_iter().map(with_kind).collect();
        self.recent.retain(|item| wanted.iter().all(|other| other.source_id != item.source_id));
        if !self.recent.is_empty() {
            let turn = self.run.before.runs.unsigned_abs() as usize * RECHECKS % self.recent.len();
            self.recent.sort_by_key(|item| item.at);
            self.recent.rotate_left(turn);
            wanted.extend(self.recent.drain(..).take(RECHECKS));
        }
        self.fetch_and_commit(wanted, Vec::new(), None).await
    }

    pub fn was_listed(&self, source_id: &str) -> bool {
        self.listed.contains(&self.hasher.hash_one(source_id))
    }

    pub fn is_left_alone(&self, source_id: &str) -> bool {
        self.failed_before.get(source_id).is_some_and(|failure| self.habits.leaves_alone(failure))
    }

    pub fn failed_before(&self) -> impl Iterator<Item = &Recorded> {
        self.failed_before.values()
    }

    /// When each doubtful item took place.
    pub fn doubtful_times(&self) -> Vec<Option<Timestamp>> {
        self.doubts
            .iter()
            .map(|id| self.failed_before.get(id).and_then(|failure| failure.at))
            .collect()
    }

    /// For when the doubtful items' times have been listed. Those failures, and `also`, are no
    /// failures now unless a listing held them again.
    pub async fn settle(&mut self, also: Vec<String>) -> Result<()> {
        let open = std::mem::take(&mut self.doubts)
            .into_iter()
            .chain(also)
            .filter(|id| !self.was_listed(id));
        let settled: Vec<_> =
            open.filter_map(|id| Some((self.failed_before.get(&id)?.user, id))).collect();
        if settled.is_empty() {
            return Ok(());
        }
        let clear = move |db: &Connection, _| {
            settled.iter().try_for_each(|(user, id)| failures::clear(db, *user, T::STREAM, id))?;
            Ok((0, ()))
        };
        self.run.write(clear).await
    }

    fn wanted(&self, owner: i64, source_id: String, why: Why) -> Wanted<T> {
        let failure = self.failed_before.get(&source_id);
        Wanted {
            owner,
            kind: Kind::Meeting,
            at: failure.and_then(|failure| failure.at),
            failing_since: failure.map(|failure| failure.first_failed_at),
            source_id,
            part: None,
            digest: None,
            why,
            is_new: false,
            is_recheck: false,
        }
    }

    async fn look_up(&self, wanted: Vec<Wanted<T>>) -> Result<Vec<(Wanted<T>, Option<Known>)>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let one = |db: &Connection, wanted: Wanted<T>| {
            let known = T::known(db, wanted.owner, &wanted.source_id)?;
            Ok((wanted, known))
        };
        self.run.read(move |db| wanted.into_iter().map(|wanted| one(db, wanted)).collect()).await
    }

    /// Commits as it goes. `batch` needs no fetching, and `resume` goes with the last commit.
    async fn fetch_and_commit(
        &mut self,
        wanted: Vec<Wanted<T>>,
        mut batch: Vec<Attempt<T>>,
        resume: Option<String>,
    ) -> Result<()> {
        if wanted.is_empty() {
            return self.commit(batch, resume).await;
        }
        let run = self.run;
        let (done, mut fetched) = mpsc::channel(ITEMS_PER_COMMIT + run.width().get());
        let fetching = async { Ok(fetch_all(run, wanted, done).await) };
        let committing = async {
            while !fill(&mut batch, &mut fetched).await {
                self.commit(std::mem::take(&mut batch), None).await?;
            }
            anyhow::Ok(())
        };
        let (ending, ()) = tokio::try_join!(fetching, committing)?;
        self.commit(batch, resume.filter(|_| ending.is_ok())).await?;
        Ok(ending?)
    }

    async fn commit(&mut self, batch: Vec<Attempt<T>>, resume: Option<String>) -> Result<()> {
        if batch.is_empty() && resume.is_none() {
            return Ok(());
        }
        self.handled
            .extend(batch.iter().map(|(wanted, _)| self.hasher.hash_one(&wanted.source_id)));
        let (subject, kept_for) = (self.run.subject, self.run.provider.facts().keeps_past_meetings);
        let write = move |db: &Connection, now| {
            let (changed, doubts) = attempts::apply(db, &batch, kept_for, now)?;
            if let Some(resume) = resume {
                progress::set_resume(db, subject, T::STREAM, &resume)?;
            }
            // The batch goes back to be freed by the thread that allocated it, which is cheaper.
            Ok((changed, (doubts, batch)))
        };
        self.doubts.extend(self.run.write(write).await?.0);
        Ok(())
    }
}

/// Stops at the first error that is not its item's alone.
async fn fetch_all<T: Item>(
    run: &Run<'_>,
    wanted: Vec<Wanted<T>>,
    done: mpsc::Sender<Attempt<T>>,
) -> provider::Result<()> {
    // An account's listing is worth having even where its items cannot be completed.
    let turns_the_stream_off = |error: &provider::Error| {
        T::ALL_OR_NONE && run.user.is_some() && error.is(ErrorKind::NotCovered)
    };
    let fetch = async |wanted: Wanted<T>| {
        // Room is taken first, since a request that is left waiting holds its turn.
        let room = done.reserve().await.map_err(provider::Error::local)?;
        let ask = Ask {
            id: wanted.source_id.clone(),
            kind: wanted.kind,
            part: wanted.part.clone(),
            seen: wanted.why != Why::Guessed,
            is_recheck: wanted.is_recheck,
        };
        match T::fetch(run, ask, (!wanted.is_new).then_some(wanted.owner)).await {
            Err(error) if error.stops_the_run() || turns_the_stream_off(&error) => Err(error),
            result => {
                room.send((wanted, result));
                Ok(())
            }
        }
    };
    let (mut waiting, mut open, width) = (wanted.into_iter(), FuturesUnordered::new(), run.width());
    loop {
        open.extend(waiting.by_ref().take(width.get().saturating_sub(open.len())).map(&fetch));
        match open.next().await {
            Some(fetched) => fetched?,
            None => return Ok(()),
        }
    }
}

/// Adds to `batch` until it is full or has waited long enough. Says whether no more will come.
async fn fill<T>(batch: &mut Vec<T>, fetched: &mut mpsc::Receiver<T>) -> bool {
    if batch.is_empty() && fetched.recv_many(batch, ITEMS_PER_COMMIT).await == 0 {
        return true;
    }
    let more = async {
        while batch.len() < ITEMS_PER_COMMIT {
            if fetched.recv_many(batch, ITEMS_PER_COMMIT).await == 0 {
                return true;
            }
        }
        false
    };
    timeout(LONGEST_WAIT, more).await.unwrap_or(false)
}
