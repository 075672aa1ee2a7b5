//! One user's job: runs each stream, and records and logs how it went.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::Result;
use futures_util::future::join_all;
use rusqlite::Connection;
use tracing::{debug, info, warn};

use super::plan::{Job, Mode, Task};
use super::{Engine, links, streams};
use crate::model::{DAY, Outcome, Stream, Timestamp, User, UserState};
use crate::provider::{self, ErrorKind, Provider, Session};
use crate::store::progress::{self, Coverage, Progress};
use crate::store::{failures, users};

/// How long a profile counts as fresh, and a stream that a plan or scope rules out stays off.
const DAILY: i64 = DAY;

#[derive(Default)]
pub struct Report {
    pub rows_changed: u64,
    pub failure: Option<String>,
}

impl Report {
    pub fn failed(failure: String) -> Self {
        Self { rows_changed: 0, failure: Some(failure) }
    }

    fn and(self, other: Self) -> Self {
        Self {
            rows_changed: self.rows_changed + other.rows_changed,
            failure: self.failure.or(other.failure),
        }
    }
}

/// What a stream works with while it runs.
pub struct Run<'a> {
    pub engine: &'a Engine,
    pub provider: &'a dyn Provider,
    pub session: &'a Session,
    pub user: &'a User,
    pub mode: Mode,
    pub started_at: Timestamp,
    pub before: Progress,
    rows_changed: AtomicU64,
}

pub async fn run(engine: &Arc<Engine>, job: &Job, mode: Mode) -> Report {
    let all = async {
        let mut report = Report::default();
        let (first, rest): (Vec<_>, Vec<_>) =
            job.tasks.iter().partition(|task| **task == Task::Pull(Stream::Profile));
        let Some(mut user) = current(engine, job.user).await? else {
            return Ok(report);
        };
        let grant = engine.grant_id(&user).await?;
        let (provider, mut session) = engine.session(&user, mode != Mode::Scheduled)?;
        // The profile goes first, since it says which account and room are the user's.
        for task in first {
            report = run_task(engine, &*provider, &session, &user, task, mode).await;
        }
        if report.rows_changed > 0 {
            user = current(engine, job.user).await?.unwrap_or(user);
            session.account = user.account_id.clone().unwrap_or(session.account);
        }
        let waits = |task: &Task| {
            *task == Task::Pull(Stream::History) && provider.facts().history_needs_hints
        };
        let (last, together): (Vec<_>, Vec<_>) = rest.into_iter().partition(waits);
        for group in [together, last] {
            let runs = group
                .into_iter()
                .map(|task| run_task(engine, &*provider, &session, &user, task, mode));
            report = join_all(runs).await.into_iter().fold(report, Report::and);
        }
        // A consent that came meanwhile made every stream due, and these runs have undone that.
        if engine.grant_id(&user).await?.is_some_and(|now| Some(now) != grant) {
            engine.store.write(move |db| users::make_due(db, user.id)).await?;
            engine.keeper.changed.notify_one();
        }
        anyhow::Ok(report)
    };
    all.await.unwrap_or_else(|error| Report::failed(format!("{error:#}")))
}

/// The user, unless they were paused or removed while the job waited its turn.
async fn current(engine: &Engine, id: i64) -> Result<Option<User>> {
    let user = engine.store.read(move |db| users::get(db, id)).await?;
    Ok(user.filter(|user| matches!(user.state, UserState::Active | UserState::NeedsConsent)))
}

async fn run_task(
    engine: &Engine,
    provider: &dyn Provider,
    session: &Session,
    user: &User,
    task: Task,
    mode: Mode,
) -> Report {
    let stream = match task {
        Task::Pull(stream) => stream,
        Task::RenewLinks => Stream::Recordings,
    };
    let (clock, mut rows_changed) = (Instant::now(), 0);
    let attempt = async {
        let id = user.id;
        let _lock = if task == Task::RenewLinks {
            None
        } else {
            Some(engine.lock(id, stream.as_str()).await?)
        };
        let before = engine.store.read(move |db| progress::get(db, id, stream)).await?;
        let run = Run {
            engine,
            provider,
            session,
            user,
            mode,
            started_at: Timestamp::now(),
            before,
            rows_changed: 0.into(),
        };
        if task != Task::RenewLinks && !run.is_wanted(stream) {
            return Ok(None);
        }
        let ending = match task {
            Task::Pull(_) => {
                run.record(stream, Box::pin(streams::pull(&run, stream)).await).await.map(Some)
            }
            Task::RenewLinks => links::renew(&run).await.map(|()| None),
        };
        rows_changed = run.rows_changed.into_inner();
        ending
    };
    let ending =
        attempt.await.unwrap_or_else(|error| Some((Outcome::Failed, Some(format!("{error:#}")))));
    let name = provider.facts().name;
    engine
        .rows_changed
        .get_or_create(&[("provider", name), ("stream", stream.as_str())])
        .inc_by(rows_changed);
    let Some((outcome, error)) = ending else {
        return Report { rows_changed, failure: None };
    };
    engine
        .runs
        .get_or_create(&[
            ("provider", name),
            ("stream", stream.as_str()),
            ("outcome", outcome.as_str()),
        ])
        .inc();
    log(engine, user, stream, (outcome, error.as_deref()), rows_changed, clock);
    let failure = error.filter(|_| outcome != Outcome::Off);
    Report {
        rows_changed,
        failure: failure.map(|error| format!("{}: {}: {error}", user.label(), stream.as_str())),
    }
}

fn log(
    engine: &Engine,
    who: &User,
    stream: Stream,
    (outcome, error): (Outcome, Option<&str>),
    rows_changed: u64,
    clock: Instant,
) {
    let (provider, user, stream) = (&who.provider, who.handle(), stream.as_str());
    let (subject, duration_ms) = (format!("{user} {stream}"), clock.elapsed().as_millis() as u64);
    match outcome {
        Outcome::Ok if rows_changed == 0 => {
            debug!(event = "stream_synced", provider, user, stream, rows_changed, duration_ms)
        }
        Outcome::Ok => {
            info!(event = "stream_synced", provider, user, stream, rows_changed, duration_ms)
        }
        Outcome::Off => warn!(event = "stream_off", provider, user, stream, error),
        Outcome::Partial | Outcome::Failed => {
            if let Some(failures) = engine.throttle.failed(&subject) {
                let outcome = outcome.as_str();
                warn!(
                    event = "stream_failed",
                    provider, user, stream, outcome, failures, rows_changed, duration_ms, error
                );
            }
            return;
        }
    }
    if let Some(failures) = engine.throttle.recovered(&subject) {
        info!(event = "stream_recovered", provider, user, stream, failures);
    }
}

impl Run<'_> {
    /// Whether everything is to be listed and fetched again.
    pub fn is_full(&self) -> bool {
        let next_full = self
            .before
            .full_at
            .and_then(|last| self.engine.config().schedule.full.next_after(last));
        self.mode == Mode::Full
            || (self.mode == Mode::Scheduled
                && next_full.is_some_and(|next| next <= self.started_at))
    }

    /// Commits a change to this user's rows. `work` returns how many changed.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection, i64, Timestamp) -> rusqlite::Result<(u64, T)> + Send + 'static,
    ) -> Result<T> {
        let user = self.user.id;
        let guarded = move |db: &Connection| {
            users::is_present(db, user)?.then(|| work(db, user, Timestamp::now())).transpose()
        };
        let (changed, value) = self
            .engine
            .store
            .write(guarded)
            .await?
            .ok_or_else(|| anyhow::anyhow!("the user was removed"))?;
        self.rows_changed.fetch_add(changed, Ordering::Relaxed);
        Ok(value)
    }

    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection, i64) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let user = self.user.id;
        self.engine.store.read(move |db| work(db, user)).await
    }

    fn is_wanted(&self, stream: Stream) -> bool {
        let (before, now) = (&self.before, self.started_at);
        let held_back = before.retry_at > Some(now)
            && (self.mode == Mode::Scheduled || before.outcome == Some(Outcome::Off));
        let fresh = before.attempted_at.is_some()
            && before.outcome == Some(Outcome::Ok)
            && before.covered_until.is_some_and(|last| (0..DAILY).contains(&(now - last)));
        self.mode == Mode::Full
            || !(held_back || (stream == Stream::Profile && fresh && !self.is_full()))
    }

    async fn record(
        &self,
        stream: Stream,
        result: Result<Coverage>,
    ) -> Result<(Outcome, Option<String>)> {
        let cause = result.as_ref().err().and_then(|error| error.downcast_ref::<provider::Error>());
        let (outcome, retry_at) = match cause {
            _ if result.is_ok() => (Outcome::Ok, None),
            Some(cause) if cause.is(ErrorKind::NotCovered) => {
                (Outcome::Off, Some(self.started_at + DAILY))
            }
            cause => (Outcome::Failed, cause.and_then(provider::Error::retry_at)),
        };
        let mut run = progress::Run {
            started_at: self.started_at,
            outcome,
            rows_changed: self.rows_changed.load(Ordering::Relaxed),
            error: result.as_ref().err().map(|error| format!("{error:#}")),
            retry_at,
            coverage: result.ok(),
        };
        self.write(move |db, user, now| {
            if run.outcome == Outcome::Ok {
                run.error = failures::summary(db, user, stream)?;
                run.outcome = if run.error.is_some() { Outcome::Partial } else { Outcome::Ok };
            }
            progress::finish(db, user, stream, &run, now)?;
            Ok((0, (run.outcome, run.error)))
        })
        .await
    }
}
