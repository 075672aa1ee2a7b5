//! The listener: consent pages, health and metrics.

mod consent;
mod metrics;
mod pages;
mod server;

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;

pub use server::serve;

use crate::sync::Engine;

struct App {
    engine: Arc<Engine>,
    /// Whether the daemon's loops are making progress.
    is_alive: Box<dyn Fn() -> bool + Send + Sync>,
    consents: consent::Consents,
    metrics: metrics::Cache,
}

pub fn router(engine: Arc<Engine>, is_alive: impl Fn() -> bool + Send + Sync + 'static) -> Router {
    let app = App {
        engine,
        is_alive: Box::new(is_alive),
        consents: Default::default(),
        metrics: Default::default(),
    };
    Router::new()
        .route("/", get(|State(app): State<Arc<App>>| async move { pages::landing(&app.engine) }))
        .route("/connect/{provider}", get(consent::connect))
        .route("/callback/{provider}", get(consent::callback))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics::scrape))
        .fallback(|State(app): State<Arc<App>>| async move {
            pages::not_found(&app.engine.config().http)
        })
        .layer(axum::middleware::map_response(protect))
        .with_state(Arc::new(app))
}

/// About this process only: a provider's outage is no reason to restart it.
async fn health(State(app): State<Arc<App>>) -> Response {
    let (code, status) = match ((app.is_alive)(), app.engine.keeper.unsaved_tokens()) {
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
