//! Runs a list of jobs, many users at a time.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use tokio::task::JoinSet;
use tracing::info;

use super::plan::{Job, Mode, Task};
use super::{Engine, job};
use crate::model::Stream;

#[derive(Default, Serialize)]
pub struct Summary {
    pub users: usize,
    /// Users for whom a stream or an item failed.
    pub failed_users: usize,
    pub rows_changed: u64,
    pub duration_ms: u64,
    /// One line for each of the first failed users.
    pub failures: Vec<String>,
}

const FAILURES_LISTED: usize = 10;

/// A job that no other pass of this process will take on until it is dropped.
struct Claimed {
    engine: Arc<Engine>,
    job: Job,
    seated: bool,
}

impl Claimed {
    fn seat(&mut self) {
        self.seated = true;
        self.engine.count_seated(1);
    }
}

impl Drop for Claimed {
    fn drop(&mut self) {
        let mut claims = self.engine.claims.lock();
        for task in &self.job.tasks {
            claims.remove(&(self.job.user, *task));
        }
        if self.seated {
            self.engine.count_seated(-1);
        }
    }
}

impl Engine {
    /// Runs the jobs, less whatever an earlier pass still has in hand: one user's long backfill
    /// neither overlaps itself nor delays anyone else's next pass. `done` is told of each job.
    pub async fn pass(self: Arc<Self>, jobs: Vec<Job>, mode: Mode, done: impl Fn()) -> Summary {
        let started = Instant::now();
        let claimed: Vec<_> = jobs.into_iter().filter_map(|job| self.claim(job)).collect();
        let has = |task| claimed.iter().any(|claimed| claimed.job.tasks.contains(&task));
        let seats = if has(Task::RenewLinks) { &self.link_seats } else { &self.seats };
        let streams = Stream::SYNCED
            .into_iter()
            .filter(|stream| *stream != Stream::Profile && has(Task::Pull(*stream)));
        let streams = streams.map(Stream::as_str).collect::<Vec<_>>().join(",");
        let mut summary = Summary::default();
        let (mut waiting, mut running) = (claimed.into_iter(), JoinSet::new());
        let mut seat = Box::pin(seats.take());
        loop {
            tokio::select! {
                permit = &mut seat, if waiting.len() > 0 => {
                    seat = Box::pin(seats.take());
                    let Some(mut claimed) = waiting.next() else { continue };
                    claimed.seat();
                    running.spawn(async move {
                        let _permit = permit;
                        job::run(&claimed.engine, &claimed.job, mode).await
                    });
                }
                Some(ended) = running.join_next() => {
                    summary.add(ended.unwrap_or_else(|panic| job::Report::failed(panic.to_string())));
                    done();
                }
                else => break,
            }
        }
        summary.duration_ms = started.elapsed().as_millis() as u64;
        let Summary { users, failed_users, rows_changed, duration_ms, .. } = summary;
        if !streams.is_empty() {
            info!(event = "pass_finished", streams, users, failed_users, rows_changed, duration_ms);
        }
        summary
    }

    fn claim(self: &Arc<Self>, mut job: Job) -> Option<Claimed> {
        job.tasks.retain(|task| self.claims.lock().insert((job.user, *task)));
        (!job.tasks.is_empty()).then(|| Claimed { engine: self.clone(), job, seated: false })
    }

    /// Shares out twice the requests that may be open, so that a free slot never waits for work.
    fn count_seated(&self, change: isize) {
        let mut seated = self.seated.lock();
        *seated = seated.saturating_add_signed(change);
        let concurrency = self.config().sync.concurrency;
        self.width.set((2 * concurrency / (*seated).max(1)).min(concurrency));
    }
}

impl Summary {
    fn add(&mut self, report: job::Report) {
        self.users += 1;
        self.rows_changed += report.rows_changed;
        self.failed_users += usize::from(report.failure.is_some());
        if self.failures.len() < FAILURES_LISTED {
            self.failures.extend(report.failure);
        }
    }
}
