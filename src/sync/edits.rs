//! Stores a change that we made at the provider, so that the tables show it before the next run.

use anyhow::Result;
use rusqlite::Connection;

use super::work::lock_name;
use crate::model::{ScheduledMeeting, Stream, Subject, Timestamp};
use crate::services::Services;
use crate::store::{Mirrored, scheduled};

pub async fn store_meeting(
    services: &Services,
    user: i64,
    meeting: ScheduledMeeting,
) -> Result<()> {
    write(services, user, move |db| meeting.save(db, user, None, Timestamp::now())).await
}

pub async fn store_cancellation(services: &Services, user: i64, source_id: String) -> Result<()> {
    write(services, user, move |db| scheduled::cancel(db, user, &source_id, Timestamp::now())).await
}

async fn write(
    services: &Services,
    user: i64,
    change: impl FnOnce(&Connection) -> rusqlite::Result<bool> + Send + 'static,
) -> Result<()> {
    // A sync that listed before the change would otherwise write over it.
    let _lock = services.lock(&lock_name(Subject::User(user), Stream::Scheduled)).await?;
    services.store.write(change).await.map(drop)
}
