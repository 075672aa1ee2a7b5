//! Replaces every access token ahead of its expiry, whether or not a sync needs it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::keeper::LANES;
use super::{Keeper, now_ms};
use crate::support::throttle::Throttle;

/// Refreshes started and not ended. More than the lanes, as some wait for another process.
const MOST_OPEN: usize = 2 * LANES;
const PAUSE_AFTER_LOCAL_FAULT: Duration = Duration::from_secs(1);

impl Keeper {
    /// Runs until dropped, calling `alive` at least every `tick`. Due times are compared with
    /// the wall clock on each round, so a suspend or a clock step delays nothing.
    pub async fn rotate(self: Arc<Self>, tick: Duration, alive: impl Fn()) {
        let (mut open, mut tasks, throttle) = (HashSet::new(), JoinSet::new(), Throttle::default());
        let report = |result| throttle.report("rotation", result);
        loop {
            let mut wait = tick;
            let soonest = self.soonest().await.unwrap_or_else(|cause| {
                report(Err(cause));
                Vec::new()
            });
            alive();
            for (id, version, due_at) in soonest {
                if let Ok(left @ 1..) = u64::try_from(due_at - now_ms()) {
                    wait = wait.min(Duration::from_millis(left));
                } else if open.len() < MOST_OPEN && open.insert(id) {
                    tasks.spawn(self.clone().rotate_one(id, version));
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

    async fn rotate_one(self: Arc<Self>, id: i64, version: i64) -> (i64, anyhow::Result<()>) {
        let result = self.refresh(id, version).await;
        if result.is_err() {
            tokio::time::sleep(PAUSE_AFTER_LOCAL_FAULT).await;
        }
        (id, result)
    }

    async fn soonest(&self) -> anyhow::Result<Vec<(i64, i64, i64)>> {
        let names: Vec<_> = self.providers.iter().map(|provider| provider.facts().name).collect();
        self.vault(move |vault| {
            let mut all = Vec::new();
            for name in names {
                all.extend(vault.soonest(name, MOST_OPEN as u32 + 1)?);
            }
            all.sort_by_key(|(_, _, due_at)| *due_at);
            Ok(all)
        })
        .await
    }
}
