//! Wakes the scheduler at a time on the wall clock, which a suspend does not delay.
//!
//! The cron library gets one-shot jobs, not our cron lines: it would freeze a time zone's
//! offset, and require both day fields to match. A job only wakes a loop that we own.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::Notify;
use tokio_cron_scheduler::{Job, JobScheduler};

use crate::model::Timestamp;

pub struct Alarm {
    scheduler: JobScheduler,
    set: Option<(Timestamp, Job)>,
    pub rang: Arc<Notify>,
}

impl Alarm {
    pub async fn new() -> Result<Self> {
        let scheduler = JobScheduler::new().await?;
        scheduler.start().await?;
        Ok(Self { scheduler, set: None, rang: Arc::default() })
    }

    /// Replaces the time that was set before.
    pub async fn set(&mut self, time: Timestamp) -> Result<()> {
        if self.set.as_ref().is_some_and(|(set, _)| *set == time) {
            return Ok(());
        }
        if let Some((_, job)) = self.set.take() {
            self.scheduler.remove(&job.guid()).await?;
        }
        let (rang, wait) = (self.rang.clone(), (time - Timestamp::now()).max(0).unsigned_abs());
        let job = Job::new_one_shot(Duration::from_secs(wait), move |_, _| rang.notify_one())?;
        self.scheduler.add(job.clone()).await?;
        self.set = Some((time, job));
        Ok(())
    }
}
