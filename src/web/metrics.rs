//! `/metrics`. No label names a user.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus_client::metrics::{family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;

use super::App;
use crate::model::UserState;
use crate::store::status;
use crate::sync::Engine;
use crate::tokens;

/// Scrapes share the database with the sync, so a flood of them is answered from memory.
const REUSE_FOR: Duration = Duration::from_millis(500);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Default)]
pub struct Cache(tokio::sync::Mutex<Option<(Instant, String)>>);

type Gauges = Family<Vec<(&'static str, String)>, Gauge>;

pub async fn scrape(State(app): State<Arc<App>>) -> Response {
    let mut cached = app.metrics.0.lock().await;
    if cached.as_ref().is_none_or(|(at, _)| at.elapsed() > REUSE_FOR) {
        *cached = render(&app.engine).await.ok().map(|text| (Instant::now(), text));
    }
    match &*cached {
        Some((_, text)) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text.clone()).into_response(),
        None => (StatusCode::SERVICE_UNAVAILABLE, "the database cannot be read\n").into_response(),
    }
}

async fn render(engine: &Engine) -> Result<String> {
    let read =
        |db: &_| Ok((status::user_counts(db)?, status::streams(db)?, status::failed_items(db)?));
    let (counts, streams, items) = engine.store.read(read).await?;
    let troubles = engine.keeper.vault(|vault| Ok(tokens::troubles(vault.connection())?)).await?;

    let mut registry = Registry::with_prefix("meetsync");
    registry.register(
        "requests",
        "Requests to providers",
        engine.providers.traffic.requests.clone(),
    );
    registry.register("sync_runs", "Runs of one user's stream", engine.runs.clone());
    registry.register(
        "rows_changed",
        "Meetings, recordings and links added or changed",
        engine.rows_changed.clone(),
    );
    let unsaved: Gauge = Gauge::default();
    unsaved.set(engine.keeper.unsaved_tokens() as i64);
    registry.register("tokens_unsaved", "New tokens that could not be written", unsaved);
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

    for name in engine.providers.iter().map(|provider| provider.facts().name) {
        for state in UserState::ALL {
            users(name, Some(("state", state.as_str())), 0);
        }
        let own =
            troubles.iter().filter(|grant| grant.provider == name && grant.dead_since.is_none());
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
