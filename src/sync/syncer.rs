//! Feeds jobs to the queue, starts what it lets through, and adds up each pass.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Instant;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::mpsc;
use tracing::info;

use super::context::{Context, WhenTaken};
use super::queue::{Queue, Ticket};
use super::run::Occasion;
use super::runner::{self, Report};
use super::work::{Job, Mode, Step, Work};
use crate::model::{Stream, Subject};
use crate::services::Services;
use crate::tokens::now_ms;

const FAILURES_LISTED: usize = 10;
/// Each run under way holds a lock file and a page or two. Past this, runs get wider instead.
const MOST_PLACES: usize = 64;

pub struct Syncer {
    pub context: Context,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    queue: Queue<Task>,
    /// Work that is waiting or under way, so that a later pass does not queue it again.
    claimed: HashSet<(Subject, Work)>,
}

enum Task {
    Run(Step, Arc<Stage>),
    Other(BoxFuture<'static, ()>),
}

/// Shared by the runs of one stage of a job. The last to end queues the next.
struct Stage {
    subject: Subject,
    provider: &'static str,
    limit: String,
    later: VecDeque<Vec<Step>>,
    occasion: Occasion,
    reports: mpsc::UnboundedSender<(Subject, Report)>,
}

#[derive(Default, Serialize)]
pub struct Summary {
    pub users: usize,
    /// Users for whom a stream or an item failed. A whole account counts as one.
    pub failed_users: usize,
    pub rows_changed: u64,
    pub duration_ms: u64,
    /// One line for each of the first failed users.
    pub failures: Vec<String>,
}

/// The runs that fell due together.
pub struct Pass {
    syncer: Arc<Syncer>,
    occasion: Occasion,
    started: Instant,
    reports: Option<mpsc::UnboundedReceiver<(Subject, Report)>>,
    streams: BTreeSet<Stream>,
    users: HashSet<i64>,
    failed: HashSet<Subject>,
    summary: Summary,
}

impl Syncer {
    pub fn for_daemon(services: Arc<Services>) -> Arc<Self> {
        Arc::new(Self { context: Context::new(services, WhenTaken::Skip), state: Mutex::default() })
    }

    pub fn for_command(services: Arc<Services>) -> Arc<Self> {
        Arc::new(Self { context: Context::new(services, WhenTaken::Wait), state: Mutex::default() })
    }

    pub fn pass(self: &Arc<Self>, mode: Mode) -> Pass {
        Pass {
            syncer: self.clone(),
            occasion: Occasion { mode, began_at: now_ms() },
            started: Instant::now(),
            reports: None,
            streams: BTreeSet::new(),
            users: HashSet::new(),
            failed: HashSet::new(),
            summary: Summary::default(),
        }
    }

    /// Queues work that is no stream's run.
    pub(super) fn enqueue(self: &Arc<Self>, ticket: Ticket, work: BoxFuture<'static, ()>) {
        let mut state = self.state.lock();
        state.queue.push_back(ticket, Task::Other(work));
        self.start_next(&mut state);
    }

    fn start_next(self: &Arc<Self>, state: &mut State) {
        let services = &self.context.services;
        let concurrency = services.config().sync.concurrency;
        while let Some((ticket, task)) = state.queue.start(concurrency.min(MOST_PLACES)) {
            tokio::spawn(
                services
                    .stopping
                    .clone()
                    .run_until_cancelled_owned(self.clone().carry_out(ticket, task)),
            );
        }
        // Three times the requests that may be open, so that a free slot never waits for work.
        let width = 3 * concurrency / state.queue.running().max(1);
        self.context.width.set(width.min(concurrency).max(2));
    }

    async fn carry_out(self: Arc<Self>, ticket: Ticket, task: Task) {
        let ended = match task {
            Task::Other(work) => AssertUnwindSafe(work).catch_unwind().map(|_| None).await,
            Task::Run(step, stage) => {
                let run = runner::run(&self.context, stage.subject, step, stage.occasion);
                let panicked = |_| {
                    Some(Report { rows_changed: 0, failure: Some("a bug; see the log".into()) })
                };
                if let Some(report) =
                    AssertUnwindSafe(run).catch_unwind().await.unwrap_or_else(panicked)
                {
                    let _ = stage.reports.send((stage.subject, report));
                }
                Some((step, stage))
            }
        };
        let mut state = self.state.lock();
        state.queue.finish(&ticket);
        if let Some((step, stage)) = ended {
            state.claimed.remove(&(stage.subject, step.work));
            if let Some(stage) = Arc::into_inner(stage) {
                stage.queue_next(|ticket, task| state.queue.push_front(ticket, task));
            }
        }
        self.start_next(&mut state);
    }
}

impl Stage {
    fn queue_next(mut self, mut push: impl FnMut(Ticket, Task)) {
        let Some(steps) = self.later.pop_front() else { return };
        let stage = Arc::new(self);
        for step in steps {
            let ticket = Ticket {
                provider: stage.provider,
                priority: step.priority,
                limit: stage.limit.clone(),
            };
            push(ticket, Task::Run(step, stage.clone()));
        }
    }
}

impl Pass {
    pub async fn run(&mut self, jobs: Vec<Job>, done: impl Fn()) {
        self.submit(jobs);
        self.wait(done).await;
    }

    /// Waits for what was submitted. `done` is told of each run.
    pub async fn wait(&mut self, done: impl Fn()) {
        let Some(mut reports) = self.reports.take() else { return };
        while let Some((subject, report)) = reports.recv().await {
            if let Subject::User(id) = subject {
                self.users.insert(id);
            }
            self.summary.rows_changed += report.rows_changed;
            if let Some(failure) = report.failure
                && self.failed.insert(subject)
                && self.summary.failures.len() < FAILURES_LISTED
            {
                self.summary.failures.push(failure);
            }
            done();
        }
    }

    pub fn finish(self) -> Summary {
        let (users, failed_users) = (self.users.len(), self.failed.len());
        let (rows_changed, duration_ms) =
            (self.summary.rows_changed, self.started.elapsed().as_millis() as u64);
        if !self.streams.is_empty() {
            let streams =
                self.streams.into_iter().map(Stream::as_str).collect::<Vec<_>>().join(",");
            info!(event = "pass_finished", streams, users, failed_users, rows_changed, duration_ms);
        }
        Summary { users, failed_users, duration_ms, ..self.summary }
    }

    /// Queues the jobs, less whatever an earlier pass still has in hand. Says whether any is left.
    pub fn submit(&mut self, jobs: Vec<Job>) -> bool {
        let (reports, receiver) = mpsc::unbounded_channel();
        let mut state = self.syncer.state.lock();
        for Job { subject, provider, limit, mut stages } in jobs {
            for steps in &mut stages {
                steps.retain(|step| state.claimed.insert((subject, step.work)));
            }
            stages.retain(|steps| !steps.is_empty());
            self.streams.extend(stages.iter().flatten().filter_map(|step| match step.work {
                Work::Pull(Stream::Profile, _) | Work::RenewLinks => None,
                Work::Pull(stream, _) => Some(stream),
            }));
            let stage = Stage {
                subject,
                provider,
                limit,
                later: stages.into(),
                occasion: self.occasion,
                reports: reports.clone(),
            };
            stage.queue_next(|ticket, task| state.queue.push_back(ticket, task));
        }
        self.syncer.start_next(&mut state);
        self.reports = Some(receiver);
        reports.strong_count() > 1
    }
}
