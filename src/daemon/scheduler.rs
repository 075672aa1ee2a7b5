//! The loop that starts passes. It never waits for one, or for a provider.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use sd_notify::NotifyState;
use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};

use super::alarm::Alarm;
use super::pulse::{Loop, Pulse, notify};
use crate::archive;
use crate::model::{Timestamp, UserState};
use crate::store::{progress, status};
use crate::support::throttle::Throttle;
use crate::sync::{Engine, Job, Mode};

/// How often the write-ahead log is emptied, if no reader is in the way.
const SHRINK_EVERY: Duration = Duration::from_secs(5);

/// The shortest and the longest time between two looks for links to renew.
const LINKS_EVERY: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(30)];

/// Requests to the scheduler from outside it.
#[derive(Default)]
pub struct Wake {
    notify: Notify,
    sync_now: AtomicBool,
}

impl Wake {
    pub fn replan(&self) {
        self.notify.notify_one();
    }

    pub fn sync_now(&self) {
        self.sync_now.store(true, Ordering::Relaxed);
        self.replan();
    }
}

/// Background work of which one runs at a time.
#[derive(Clone, Copy)]
enum Chore {
    Archive,
    Leftovers,
    SyncNow,
}

pub struct Scheduler {
    engine: Arc<Engine>,
    wake: Arc<Wake>,
    pulse: Arc<Pulse>,
    alarm: Alarm,
    passes: JoinSet<()>,
    chores: [Option<Id>; 3],
    /// When the last plan was made, and when the next is due. `None` before the first.
    planned: Option<(Timestamp, Timestamp)>,
    plan_wanted: bool,
    archive_wanted: bool,
    look_at_links: Instant,
    data_version: i64,
    shrunk: Instant,
    throttle: Arc<Throttle>,
}

impl Scheduler {
    pub async fn new(engine: Arc<Engine>, wake: Arc<Wake>, pulse: Arc<Pulse>) -> Result<Self> {
        Ok(Self {
            engine,
            wake,
            pulse,
            alarm: Alarm::new().await?,
            passes: JoinSet::new(),
            chores: [None; 3],
            planned: None,
            plan_wanted: true,
            archive_wanted: true,
            look_at_links: Instant::now(),
            data_version: 0,
            shrunk: Instant::now(),
            throttle: Arc::default(),
        })
    }

    /// Runs until dropped, which drops its passes too.
    pub async fn run(mut self) {
        loop {
            let result = self.turn().await;
            self.throttle.report("scheduler", result);
            tokio::select! {
                () = self.alarm.rang.notified() => {}
                () = tokio::time::sleep(self.pulse.tick) => {}
                () = self.wake.notify.notified() => {
                    (self.plan_wanted, self.archive_wanted) = (true, true);
                }
                () = self.engine.keeper.changed.notified() => self.plan_wanted = true,
                Some(ended) = self.passes.join_next_with_id() => {
                    let id = ended.map_or_else(|panic| panic.id(), |(id, ())| id);
                    self.archive_wanted |= self.chores[Chore::Archive as usize] != Some(id);
                    self.chores = self.chores.map(|chore| chore.filter(|chore| *chore != id));
                }
            }
        }
    }

    async fn turn(&mut self) -> Result<()> {
        // Another process has written: an import, say, whose users are to be synced at once.
        let data_version = self.engine.store.read(progress::data_version).await?;
        self.plan_wanted |= std::mem::replace(&mut self.data_version, data_version) != data_version;
        self.pulse.beat(Loop::Scheduler);

        let now = Timestamp::now();
        if self.plan_wanted || self.planned.is_none_or(|(last, next)| !(last..next).contains(&now))
        {
            self.plan(now).await?;
        }
        if self.is_idle(Chore::SyncNow) && self.wake.sync_now.swap(false, Ordering::Relaxed) {
            let jobs = self.engine.plan_everything().await?;
            self.chores[Chore::SyncNow as usize] = self.start_pass(jobs, Mode::Now);
        }
        let looked = Instant::now();
        if looked >= self.look_at_links {
            let links = self.engine.plan_links(now).await?;
            self.start_pass(links, Mode::Scheduled);
            // A backlog makes the query slow, and failing renewals end at once. Neither may spin.
            self.look_at_links =
                looked + (looked.elapsed() * 50).clamp(LINKS_EVERY[0], LINKS_EVERY[1]);
        }
        if self.is_idle(Chore::Archive)
            && std::mem::take(&mut self.archive_wanted)
            && self.engine.config().archive.dir.is_some()
        {
            let work = archive(self.engine.clone(), self.throttle.clone());
            self.chores[Chore::Archive as usize] = Some(self.passes.spawn(work).id());
        }
        if self.shrunk.elapsed() > SHRINK_EVERY {
            self.shrunk = Instant::now();
            self.engine.store.shrink_log().await?;
        }
        Ok(())
    }

    async fn plan(&mut self, now: Timestamp) -> Result<()> {
        let on_schedule = self.planned.is_none_or(|(_, next)| now >= next);
        let leftovers = self.engine.reconcile().await?;
        if leftovers.are_due(on_schedule) && self.is_idle(Chore::Leftovers) {
            let engine = self.engine.clone();
            let work = async move { _ = engine.tidy(leftovers).await };
            self.chores[Chore::Leftovers as usize] = Some(self.passes.spawn(work).id());
        }
        // A restart is how an operator says "try again".
        let jobs = self.engine.plan_due(now, self.planned.is_none()).await?;
        self.start_pass(jobs, Mode::Scheduled);

        let next = self
            .engine
            .config()
            .schedule
            .next_runs(now)
            .map(|(_, time)| time)
            .min()
            .unwrap_or(now + i64::MAX);
        (self.planned, self.plan_wanted) = (Some((now, next)), false);
        let counts = self.engine.store.read(status::user_counts).await?;
        let count = |state| {
            counts.iter().filter(|count| count.state == state).map(|count| count.users).sum::<i64>()
        };
        let (active, need_consent) = (count(UserState::Active), count(UserState::NeedsConsent));
        notify(&[NotifyState::Status(&format!(
            "{active} users active, {need_consent} need consent; next pass at {next}"
        ))]);
        self.alarm.set(next).await
    }

    fn is_idle(&self, chore: Chore) -> bool {
        self.chores[chore as usize].is_none()
    }

    fn start_pass(&mut self, jobs: Vec<Job>, mode: Mode) -> Option<Id> {
        if jobs.is_empty() {
            return None;
        }
        let engine = self.engine.clone();
        Some(self.passes.spawn(async move { drop(engine.pass(jobs, mode, || ()).await) }).id())
    }
}

async fn archive(engine: Arc<Engine>, throttle: Arc<Throttle>) {
    match archive::run(engine, false, |_| ()).await {
        // Files that are waiting out a failure were not tried, so this is no recovery.
        Ok(summary) if summary.files + summary.failed == 0 => {}
        Ok(summary) => throttle.report(
            "archive",
            summary.failures.into_iter().next().map_or(Ok(()), |first| Err(anyhow::anyhow!(first))),
        ),
        Err(error) => throttle.report("archive", Err(error)),
    }
}
