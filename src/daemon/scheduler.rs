//! The loop that starts passes and chores. It never waits for one, or for a provider.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use sd_notify::NotifyState;
use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};

use super::alarm::Alarm;
use super::pulse::{Loop, Pulse, notify};
use crate::model::{Timestamp, UserState};
use crate::services::Services;
use crate::store::status;
use crate::sync::{self, Job, Mode, Syncer};
use crate::tokens::now_ms;
use crate::{archive, users};

/// How often the write-ahead log is emptied, if no reader is in the way.
const SHRINK_EVERY: Duration = Duration::from_secs(5);
/// The shortest and the longest time between two looks for links to renew.
const LINKS_EVERY: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(30)];
/// How soon work that another process had in hand is looked at again.
const SKIPPED_RETRY: Duration = Duration::from_secs(5);
/// A turn that takes longer is hung, and not merely waiting for a lock or a rewrite of the file.
const LONGEST_TURN: Duration = Duration::from_secs(900);
/// A consent is left to its own request for this long, in milliseconds.
const CONSENT_IN_HAND: i64 = 15_000;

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
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Chore {
    Archive,
    Leftovers,
    SyncNow,
}

pub struct Scheduler {
    services: Arc<Services>,
    syncer: Arc<Syncer>,
    wake: Arc<Wake>,
    pulse: Arc<Pulse>,
    alarm: Alarm,
    tasks: JoinSet<()>,
    chores: HashMap<Chore, Id>,
    /// When the last plan was made, and when the next is due. `None` before the first.
    planned: Option<(Timestamp, Timestamp)>,
    plan_wanted: Option<Instant>,
    archive_wanted: bool,
    leftovers_wanted: bool,
    look_at_links: Instant,
    /// The unfinished enrolments that have been tried since the schedule last fired, each with
    /// whether its token had worked.
    enrolments_tried: HashSet<(i64, bool)>,
}

impl Scheduler {
    pub async fn new(syncer: Arc<Syncer>, wake: Arc<Wake>, pulse: Arc<Pulse>) -> Result<Self> {
        Ok(Self {
            services: syncer.context.services.clone(),
            syncer,
            wake,
            pulse,
            alarm: Alarm::new().await?,
            tasks: JoinSet::new(),
            chores: HashMap::new(),
            planned: None,
            plan_wanted: None,
            archive_wanted: true,
            leftovers_wanted: false,
            look_at_links: Instant::now(),
            enrolments_tried: HashSet::new(),
        })
    }

    /// Runs until dropped, which drops its passes too.
    pub async fn run(mut self) {
        let (syncer, pulse) = (self.syncer.clone(), self.pulse.clone());
        let context = &syncer.context;
        loop {
            let result = tokio::select! {
                result = self.turn() => result,
                never = beat_meanwhile(&context.services, &pulse) => never,
            };
            pulse.beat(Loop::Scheduler);
            context.throttle.report("scheduler", result);
            tokio::select! {
                () = self.alarm.rang.notified() => {}
                () = tokio::time::sleep(pulse.tick) => {}
                () = self.wake.notify.notified() => {
                    (self.plan_wanted, self.archive_wanted) = (Some(Instant::now()), true);
                }
                () = context.services.keeper.changed.notified() => self.plan_wanted = Some(Instant::now()),
                () = context.replan.notified() => self.plan_wanted = Some(Instant::now()),
                () = context.skipped.notified() => {
                    self.plan_wanted.get_or_insert(Instant::now() + SKIPPED_RETRY);
                }
                Some(ended) = self.tasks.join_next_with_id() => {
                    self.note_end(ended.map_or_else(|panic| panic.id(), |(id, ())| id));
                }
            }
        }
    }

    fn note_end(&mut self, task: Id) {
        let chore = self.chores.extract_if(|_, id| *id == task).next().map(|(chore, _)| chore);
        self.archive_wanted |= chore != Some(Chore::Archive);
        if chore == Some(Chore::Leftovers) && std::mem::take(&mut self.leftovers_wanted) {
            self.plan_wanted = Some(Instant::now() + Duration::from_secs(1));
        }
    }

    async fn turn(&mut self) -> Result<()> {
        let now = Timestamp::now();
        let is_wanted = self.plan_wanted.is_some_and(|time| time <= Instant::now());
        if is_wanted || self.planned.is_none_or(|(last, next)| !(last..next).contains(&now)) {
            self.plan(now).await?;
        }
        if self.is_idle(Chore::SyncNow) && self.wake.sync_now.swap(false, Ordering::Relaxed) {
            let syncer = self.syncer.clone();
            self.start(Chore::SyncNow, async move {
                if let Err(error) = sync::sync_now(&syncer, Mode::Now, None, || ()).await {
                    syncer.context.throttle.report("scheduler", Err(error));
                }
            });
        }
        let looked = Instant::now();
        if looked >= self.look_at_links {
            self.start_pass(sync::plan_links(&self.services, now).await?);
            // A backlog makes the query slow, and failing renewals end at once. Neither may spin.
            self.look_at_links =
                looked + (looked.elapsed() * 50).clamp(LINKS_EVERY[0], LINKS_EVERY[1]);
        }
        if self.is_idle(Chore::Archive)
            && std::mem::take(&mut self.archive_wanted)
            && self.services.config().archive.dir.is_some()
        {
            self.start(Chore::Archive, archive(self.syncer.clone()));
        }
        Ok(())
    }

    async fn plan(&mut self, now: Timestamp) -> Result<()> {
        if self.planned.is_none_or(|(_, next)| now >= next) {
            self.enrolments_tried.clear();
        }
        self.tidy(users::reconcile(&self.services).await?);
        self.start_pass(sync::plan_due(&self.services, now, self.planned.is_none()).await?);

        let runs = self.services.config().schedule.next_runs(now).map(|(_, time)| time).min();
        let next = runs.unwrap_or(now + i64::MAX);
        (self.planned, self.plan_wanted) = (Some((now, next)), None);
        let counts = self.services.store.read(status::user_counts).await?;
        let count = |state| {
            counts.iter().filter(|count| count.state == state).map(|count| count.users).sum::<i64>()
        };
        let (active, need_consent) = (count(UserState::Active), count(UserState::NeedsConsent));
        // Scripts read this line, so its words are the same for any number.
        notify(&[NotifyState::Status(&format!(
            "{active} users active, {need_consent} need consent; next pass at {next}"
        ))]);
        self.alarm.set(next).await
    }

    fn tidy(&mut self, mut leftovers: users::Leftovers) {
        if !self.is_idle(Chore::Leftovers) {
            self.leftovers_wanted |= !leftovers.is_empty();
            return;
        }
        leftovers.retain_enrolments(|grant| {
            let is_in_hand = !grant.imported && now_ms() - grant.created_at < CONSENT_IN_HAND;
            !is_in_hand && self.enrolments_tried.insert((grant.id, grant.has_worked()))
        });
        if !leftovers.is_empty() {
            let syncer = self.syncer.clone();
            self.start(Chore::Leftovers, async move {
                users::tidy(&syncer.context.services, leftovers, &syncer.context.throttle).await;
            });
        }
    }

    fn is_idle(&self, chore: Chore) -> bool {
        !self.chores.contains_key(&chore)
    }

    fn start(&mut self, chore: Chore, work: impl Future<Output = ()> + Send + 'static) {
        self.chores.insert(chore, self.tasks.spawn(work).id());
    }

    fn start_pass(&mut self, jobs: Vec<Job>) {
        let mut pass = self.syncer.pass(Mode::Scheduled);
        if pass.submit(jobs) {
            self.tasks.spawn(async move {
                pass.wait(|| ()).await;
                pass.finish();
            });
        }
    }
}

/// While a turn waits for the writer, a read shows that the process is well.
async fn beat_meanwhile(services: &Services, pulse: &Pulse) -> Result<()> {
    let started = Instant::now();
    loop {
        tokio::time::sleep(pulse.tick).await;
        if started.elapsed() < LONGEST_TURN && services.store.read(|_| Ok(())).await.is_ok() {
            pulse.beat(Loop::Scheduler);
        }
    }
}

/// Notices another process's commits, such as an import's, and keeps the log short. It has a
/// loop of its own, since it waits for the writer.
pub async fn watch_the_file(syncer: Arc<Syncer>, wake: Arc<Wake>, tick: Duration) {
    let (store, throttle) = (&syncer.context.services.store, &syncer.context.throttle);
    let (mut version, mut shrunk) = (None, Instant::now());
    loop {
        let look = async {
            let now = store.data_version().await?;
            if version.replace(now).is_some_and(|before| before != now) {
                wake.replan();
            }
            if shrunk.elapsed() > SHRINK_EVERY {
                shrunk = Instant::now();
                store.shrink_log().await?;
            }
            anyhow::Ok(())
        };
        throttle.report("checkpoint", look.await);
        tokio::time::sleep(tick).await;
    }
}

async fn archive(syncer: Arc<Syncer>) {
    let throttle = &syncer.context.throttle;
    match archive::run(&syncer.context.services, false, |_| ()).await {
        // Files that are waiting out a failure were not tried, so this is no recovery.
        Ok(summary) if summary.files + summary.failed == 0 => {}
        Ok(summary) => throttle.report(
            "archive",
            summary.failures.into_iter().next().map_or(Ok(()), |first| Err(anyhow::anyhow!(first))),
        ),
        Err(error) => throttle.report("archive", Err(error)),
    }
}
