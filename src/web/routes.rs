//! The routes, and the two that are for machines.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::json;

use super::app::App;
use super::{consent, pages, webhooks};
use crate::health::metrics;

/// Scrapes share the database with the sync, so a flood of them is answered from memory.
const REUSE_METRICS_FOR: Duration = Duration::from_millis(500);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub fn router(app: App) -> Router {
    Router::new()
        .route("/", get(|State(app): State<Arc<App>>| async move { pages::landing(&app.services) }))
        .route("/connect/{provider}", get(consent::connect))
        .route("/callback/{provider}", get(consent::callback))
        .route("/webhooks/{provider}", post(webhooks::receive))
        .route("/healthz", get(health))
        .route("/metrics", get(scrape))
        .fallback(|State(app): State<Arc<App>>| async move {
            pages::not_found(&app.services.config().http)
        })
        .layer(axum::middleware::map_response(protect))
        .with_state(Arc::new(app))
}

async fn scrape(State(app): State<Arc<App>>) -> Response {
    let mut cached = app.metrics.lock().await;
    if cached.as_ref().is_none_or(|(at, _)| at.elapsed() > REUSE_METRICS_FOR) {
        *cached = metrics::render(&app.syncer).await.ok().map(|text| (Instant::now(), text));
    }
    match &*cached {
        Some((_, text)) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text.clone()).into_response(),
        None => (StatusCode::SERVICE_UNAVAILABLE, "the database cannot be read\n").into_response(),
    }
}

/// About this process only: a provider's outage is no reason to restart it.
async fn health(State(app): State<Arc<App>>) -> Response {
    let (code, status) = match ((app.is_alive)(), app.services.keeper.unsaved_tokens()) {
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "stalled"),
        (true, 1..) => (StatusCode::SERVICE_UNAVAILABLE, "cannot_write"),
        (true, 0) => (StatusCode::OK, "ok"),
    };
    (code, Json(json!({ "status": status }))).into_response()
}

/// The callback's URL holds a code, so nothing is cached, framed or told where it came from.
async fn protect(mut response: Response) -> Response {
    let policy =
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
