//! The daemon's loop that keeps the mirror up to date.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tracing::{debug, info};

use super::mirror::{Mirror, Published};
use super::plan::Takeover;
use super::target::Target;
use crate::config::Storage;
use crate::support::throttle::Throttle;

/// Between rounds, failed or not. Looking costs little, and finds other processes' changes too.
const PAUSE: Duration = Duration::from_secs(2);

/// Publishes to whichever target `targets` holds. A new one ends the round in progress.
pub async fn follow(storage: Storage, mut targets: watch::Receiver<Option<Target>>) {
    let throttle = Throttle::default();
    loop {
        let target = targets.borrow_and_update().clone();
        tokio::select! {
            never = keep_up(target, &storage, &throttle) => match never {},
            changed = targets.changed() => if changed.is_err() {
                return;
            },
        }
    }
}

async fn keep_up(target: Option<Target>, storage: &Storage, throttle: &Throttle) -> Infallible {
    let Some(target) = target else {
        return std::future::pending().await;
    };
    let mut mirror = None;
    loop {
        throttle.report("postgres", round(&mut mirror, &target, storage).await);
        tokio::time::sleep(PAUSE).await;
    }
}

async fn round(mirror: &mut Option<Mirror>, target: &Target, storage: &Storage) -> Result<()> {
    let mirror = match mirror {
        Some(mirror) => mirror,
        None => mirror.insert(Mirror::new(target.clone(), storage)?),
    };
    let Published { full_load, rows_written, rows_deleted, duration_ms } =
        mirror.publish(Takeover::Refuse).await?;
    if full_load {
        info!(event = "postgres_loaded", rows_written, rows_deleted, duration_ms);
    } else if rows_written + rows_deleted > 0 {
        debug!(event = "postgres_updated", rows_written, rows_deleted, duration_ms);
    }
    Ok(())
}
