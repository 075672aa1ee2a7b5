//! What is due. It comes from the database, so runs that were missed are made up, once.

use std::collections::HashMap;

use anyhow::Result;

use super::Engine;
use crate::model::{Outcome, Stream, Timestamp, UserState};
use crate::store::{links, progress, users};

/// How a pass came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The daemon's: it respects every back-off, and is full where `schedule.full` is due.
    Scheduled,
    /// Someone asked, so every back-off is ignored.
    Now,
    /// As `Now`, listing and fetching everything again.
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Task {
    Pull(Stream),
    RenewLinks,
}

pub struct Job {
    pub(super) user: i64,
    pub(super) tasks: Vec<Task>,
}

impl Job {
    pub fn everything(user: i64) -> Self {
        Self { user, tasks: Stream::SYNCED.map(Task::Pull).into() }
    }
}

impl Engine {
    /// Every stream of everyone who is not paused or removed.
    pub async fn plan_everything(&self) -> Result<Vec<Job>> {
        let mut all = self.store.read(users::all).await?;
        all.retain(|user| matches!(user.state, UserState::Active | UserState::NeedsConsent));
        all.retain(|user| self.providers.get(&user.provider).is_ok());
        Ok(all.iter().map(|user| Job::everything(user.id)).collect())
    }

    /// The streams whose schedule has fired since they last ran, and with `retry_failed` also
    /// those whose last run failed.
    pub async fn plan_due(&self, now: Timestamp, retry_failed: bool) -> Result<Vec<Job>> {
        let (config, providers) = (self.config(), self.providers.clone());
        let plan = move |db: &_| {
            let mut jobs: Vec<Job> = Vec::new();
            let mut fired = HashMap::new();
            let mut has_fired = |stream: Stream, since: Timestamp| {
                let own = config.schedule.streams().into_iter().filter(|(own, _)| *own == stream);
                let mut crons = own.map(|(_, cron)| cron).chain([&config.schedule.full]);
                let look =
                    || crons.any(|cron| cron.next_after(since).is_some_and(|next| next <= now));
                *fired.entry((stream, since)).or_insert_with(look)
            };
            progress::for_each_active(db, |user, provider, stream, state| {
                let failed = matches!(state.outcome, Some(Outcome::Failed | Outcome::Partial));
                // A run in the future means that the clock has been set back.
                let due = state
                    .attempted_at
                    .is_none_or(|last| last > now + 60 || has_fired(stream, last));
                if !(due || (retry_failed && failed))
                    || state.retry_at > Some(now)
                    || providers.get(provider).is_err()
                {
                    return;
                }
                if jobs.last().is_none_or(|job| job.user != user) {
                    // The profile has no schedule: it goes along, and is skipped while fresh.
                    jobs.push(Job { user, tasks: vec![Task::Pull(Stream::Profile)] });
                }
                if let Some(job) = jobs.last_mut().filter(|_| stream != Stream::Profile) {
                    job.tasks.push(Task::Pull(stream));
                }
            })?;
            Ok(jobs)
        };
        self.store.read(plan).await
    }

    /// The users with links to renew. Links keep their own time, since they may last less than
    /// the gap between two passes.
    pub async fn plan_links(&self, now: Timestamp) -> Result<Vec<Job>> {
        let mut users = self.store.read(move |db| links::users_with_due_links(db, now)).await?;
        users.retain(|(_, provider)| self.providers.get(provider).is_ok());
        Ok(users.into_iter().map(|(user, _)| Job { user, tasks: vec![Task::RenewLinks] }).collect())
    }
}
