//! Applies `retention.history` and `retention.changes`.

use anyhow::Result;
use tracing::info;

use crate::model::Timestamp;
use crate::services::Services;
use crate::store::retention::{self, Expired};
use crate::store::{feed, rules};

/// Makes the setting the rule for every writer, and returns the earliest time that is kept.
pub async fn set_history_floor(services: &Services) -> Result<Option<Timestamp>> {
    let floor = services.config().retention.history_from(Timestamp::now());
    if services.store.read(rules::history_from).await? != floor {
        services.store.write(move |db| retention::set_floor(db, floor)).await?;
    }
    Ok(floor)
}

pub async fn prune_history(services: &Services) -> Result<()> {
    let Some(floor) = set_history_floor(services).await? else {
        return Ok(());
    };
    let Expired { meetings, participants, occurrences } =
        retention::prune(&services.store, floor).await?;
    if meetings + occurrences > 0 {
        info!(event = "history_pruned", meetings, participants, occurrences);
    }
    Ok(())
}

pub async fn prune_changes(services: &Services) -> Result<()> {
    let kept_for = services.config().retention.changes;
    services.store.write(move |db| feed::prune(db, kept_for, Timestamp::now())).await
}
