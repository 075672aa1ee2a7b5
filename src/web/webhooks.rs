//! `POST /webhooks/{provider}`. It waits for no database and no provider.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use tracing::warn;

use super::app::App;
use crate::model::Timestamp;
use crate::provider::{Delivery, Refusal};

const LARGEST_BODY: usize = 1 << 20;
/// Nearly every event is smaller than this.
const USUAL_BODY: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn receive(
    State(app): State<Arc<App>>,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let provider = app.services.providers.get(&name).ok();
    let Some(webhooks) = provider.and_then(|provider| provider.webhooks()) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let body = match tokio::time::timeout(BODY_TIMEOUT, read(&app, body)).await {
        Ok(Ok(body)) => body,
        Ok(Err(status)) => return status.into_response(),
        Err(_) => return StatusCode::REQUEST_TIMEOUT.into_response(),
    };
    let (status, outcome, error) = match webhooks.receive(&headers, &body, Timestamp::now()) {
        Ok(Delivery::Challenge(answer)) => return Json(answer).into_response(),
        Ok(Delivery::Hints(hints)) if hints.is_empty() => (StatusCode::NO_CONTENT, "ignored", None),
        Ok(Delivery::Hints(hints)) => match app.inbox.put(&name, hints).await {
            Ok(()) => (StatusCode::NO_CONTENT, "accepted", None),
            // Only a 5xx is sent again.
            Err(error) => (StatusCode::SERVICE_UNAVAILABLE, "deferred", Some(format!("{error:#}"))),
        },
        Err(Refusal::Malformed) => {
            (StatusCode::BAD_REQUEST, "refused", Some("the body is no event".into()))
        }
        Err(Refusal::NotAuthentic) => {
            let error =
                "the signature is missing, wrong or old; check webhook_secret and the clock";
            (StatusCode::UNAUTHORIZED, "refused", Some(error.into()))
        }
    };
    let context = &app.syncer.context;
    context.events.get_or_create(&[("provider", name.clone()), ("outcome", outcome.into())]).inc();
    if let Some(error) = error
        && let Some(failures) = context.throttle.failed(&format!("{name} webhook {outcome}"))
    {
        warn!(event = "webhook_refused", provider = name, failures, error);
    }
    status.into_response()
}

/// An oversized body is read to its end and dropped, or its sender would not hear the answer.
async fn read(app: &App, body: Body) -> Result<Vec<u8>, StatusCode> {
    let (mut chunks, mut bytes, mut size, mut room) =
        (body.into_data_stream(), Vec::new(), 0, None);
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| StatusCode::BAD_REQUEST)?;
        size = chunk.len().saturating_add(size);
        if size > LARGEST_BODY {
            (bytes, room) = (Vec::new(), None);
            continue;
        }
        if size > USUAL_BODY && room.is_none() {
            room = app.large_bodies.acquire().await.ok();
        }
        bytes.extend_from_slice(&chunk);
    }
    if size > LARGEST_BODY { Err(StatusCode::PAYLOAD_TOO_LARGE) } else { Ok(bytes) }
}
