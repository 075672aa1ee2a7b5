//! Replaces every access token ahead of its expiry, whether or not a sync needs it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::grant::{Grant, now_ms};
use super::keeper::{Keeper, LANES};
use crate::support::throttle::Throttle;

/// For each provider: more than its lanes, as some refreshes wait for another process.
const MOST_OPEN: usize = 2 * LANES;
const PAUSE_AFTER_LOCAL_FAULT: Duration = Duration::from_secs(1);

/// Runs until dropped, calling `alive` on each round. Due times are compared with the wall clock
/// at least every `tick`, so a suspend or a clock step delays nothing.
pub async fn rotate(keeper: Arc<Keeper>, tick: Duration, alive: impl Fn()) {
    let (mut open, mut tasks) = (HashMap::<i64, String>::new(), JoinSet::new());
    let throttle = Throttle::default();
    let report = |result| throttle.report("rotation", result);
    loop {
        let mut wait = tick;
        let soonest = keeper.soonest(MOST_OPEN + 1).await.unwrap_or_else(|cause| {
            report(Err(cause));
            Vec::new()
        });
        alive();
        for grant in soonest {
            let has_room =
                || open.values().filter(|name| **name == grant.provider).count() < MOST_OPEN;
            if let Ok(left @ 1..) = u64::try_from(grant.due_at - now_ms()) {
                wait = wait.min(Duration::from_millis(left));
            } else if !open.contains_key(&grant.id) && has_room() {
                open.insert(grant.id, grant.provider.clone());
                tasks.spawn(rotate_one(keeper.clone(), grant));
            }
        }
        let mut ended = tokio::select! {
            Some(ended) = tasks.join_next() => Some(ended),
            () = tokio::time::sleep(wait) => None,
        };
        while let Some(Ok((id, result))) = ended {
            open.remove(&id);
            report(result);
            ended = tasks.try_join_next();
        }
    }
}

async fn rotate_one(keeper: Arc<Keeper>, grant: Grant) -> (i64, anyhow::Result<()>) {
    let result = keeper.refresh(&grant).await.map(drop);
    if result.is_err() {
        tokio::time::sleep(PAUSE_AFTER_LOCAL_FAULT).await;
    }
    (grant.id, result)
}
