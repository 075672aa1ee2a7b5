//! The metrics, as OpenMetrics text. No label names a user.

use anyhow::Result;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::{accounts, postgres};
use crate::model::{Outcome, UserState};
use crate::store::status;
use crate::sync::Syncer;
use crate::tokens::GrantState;

type Gauges = Family<Vec<(&'static str, String)>, Gauge>;

pub async fn render(syncer: &Syncer) -> Result<String> {
    let (context, services) = (&syncer.context, &syncer.context.services);
    let config = services.config();
    let webhooks = accounts::webhooks(&config);
    let accounts = services.store.read(move |db| Ok(accounts::statuses(&config, db))).await??;
    let config = services.config();
    let mirror = services.store.read(move |db| Ok(postgres::lag(&config, db))).await??;
    let read =
        |db: &_| Ok((status::user_counts(db)?, status::streams(db)?, status::failed_items(db)?));
    let (counts, streams, items) = services.store.read(read).await?;
    let grants = services.keeper.grants().await?;

    let mut registry = Registry::with_prefix("meetsync");
    registry.register(
        "requests",
        "Requests to providers",
        services.providers.traffic.requests.clone(),
    );
    registry.register("sync_runs", "Runs of one user's stream", context.runs.clone());
    registry.register(
        "rows_changed",
        "Meetings, recordings and links added or changed",
        context.rows_changed.clone(),
    );
    registry.register("webhook_events", "Deliveries to the webhook route", context.events.clone());
    let unsaved: Gauge = Gauge::default();
    unsaved.set(services.keeper.unsaved_tokens() as i64);
    registry.register("tokens_unsaved", "New tokens that could not be written", unsaved);
    let lag = ConstGauge::new(mirror.as_ref().map_or(0, |mirror| mirror.lag_seconds));
    registry.register(
        "postgres_lag_seconds",
        "The age of the oldest change that PostgreSQL lacks",
        lag,
    );
    if let Some(mirror) = mirror {
        let up = ConstGauge::new(i64::from(mirror.error.is_none()));
        registry.register("postgres_up", "0 if the last attempt to publish failed", up);
    }
    let mut gauges = |name: &str, help: &str| {
        let family = Gauges::default();
        registry.register(name, help, family.clone());
        move |provider: &str, label: Option<(&'static str, &str)>, value: i64| {
            let labels = [("provider", provider)].into_iter().chain(label);
            family
                .get_or_create(&labels.map(|(name, value)| (name, value.to_owned())).collect())
                .inc_by(value);
        }
    };
    let users = gauges("users", "Users by state");
    let grants_failing =
        gauges("grants_failing", "Grants that are not known dead, and whose last refresh failed");
    let failing = gauges(
        "streams_failing",
        "Active users whose last run of a stream failed, in whole or in part",
    );
    let backfilling =
        gauges("streams_backfilling", "Active users whose first sync of a stream is not complete");
    let oldest = gauges(
        "oldest_success_timestamp_seconds",
        "The last success of the user who is furthest behind",
    );
    let failed_items = gauges("failed_items", "Items that failed and will be retried");
    let account_failing =
        gauges("account_streams_failing", "1 if an account's last run of a stream failed");
    let last_event =
        gauges("webhook_last_event_timestamp_seconds", "When the last event was accepted");
    let inbox = gauges("webhook_inbox", "Events that are answered and not yet acted on");

    for account in accounts {
        for (stream, state) in account.streams {
            let has_failed = state.last_outcome == Some(Outcome::Failed);
            account_failing(account.provider, Some(("stream", stream.as_str())), has_failed.into());
        }
    }
    for webhook in webhooks {
        inbox(webhook.provider, None, webhook.inbox.waiting as i64);
        if let Some(time) = webhook.inbox.last_event_at {
            last_event(webhook.provider, None, time.unix());
        }
    }
    for name in services.providers.iter().map(|provider| provider.facts().name) {
        for state in UserState::ALL {
            users(name, Some(("state", state.as_str())), 0);
        }
        let own = grants.iter().filter(|grant| {
            grant.provider == name && matches!(grant.state, GrantState::Failing(_))
        });
        grants_failing(name, None, own.count() as i64);
    }
    for count in counts {
        users(&count.provider, Some(("state", count.state.as_str())), count.users);
    }
    for health in streams {
        let label = Some(("stream", health.stream));
        failing(&health.provider, label, health.failing);
        backfilling(&health.provider, label, health.backfilling);
        failed_items(&health.provider, label, 0);
        if let Some(time) = health.oldest_success_at {
            oldest(&health.provider, label, time.unix());
        }
    }
    for (provider, stream, _, count) in items.into_iter().filter(|(_, _, permanent, _)| !permanent)
    {
        failed_items(&provider, Some(("stream", stream.as_str())), count);
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)?;
    Ok(text)
}
