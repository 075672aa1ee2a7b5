//! Keeps the file within the exclusions and `[retention]`: at start, on a reload, and
//! hourly. It has a loop of its own, since either can take minutes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use crate::sync::{self, Syncer};
use crate::users;

const EVERY: Duration = Duration::from_hours(1);

/// The quick part, which must come before a sync under new settings.
pub async fn put_in_force(syncer: &Syncer) {
    let context = &syncer.context;
    context
        .throttle
        .report("exclusions", users::guard_exclusions(&context.services).await.map(drop));
    context
        .throttle
        .report("retention", sync::set_history_floor(&context.services).await.map(drop));
}

/// Runs until dropped.
pub async fn run(syncer: Arc<Syncer>, reloaded: Arc<Notify>) {
    let context = &syncer.context;
    loop {
        context.throttle.report("retention", sync::prune_history(&context.services).await);
        context.throttle.report("exclusions", users::enforce_exclusions(&context.services).await);
        context.throttle.report("changes", sync::prune_changes(&context.services).await);
        let _ = tokio::time::timeout(EVERY, reloaded.notified()).await;
    }
}
