//! Posts one message. No error holds the URL or the reply's body, which may repeat the URL.

use std::time::Duration;

use reqwest::StatusCode;
use reqwest::header::RETRY_AFTER;
use url::Url;

use super::message::Message;
use crate::provider::Clients;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("cannot post to notify.url: {cause}")]
pub struct Undelivered {
    cause: String,
    pub retry_after: Option<Duration>,
}

impl Undelivered {
    fn because(cause: impl Into<anyhow::Error>) -> Self {
        Self { cause: format!("{:#}", cause.into()), retry_after: None }
    }
}

pub async fn post(clients: &Clients, url: &Url, message: &Message) -> Result<(), Undelivered> {
    let client = clients.for_url(url).map_err(Undelivered::because)?;
    let sent = client.post(url.clone()).timeout(TIMEOUT).json(message).send().await;
    let reply = sent.map_err(|error| Undelivered::because(error.without_url()))?;
    let status = reply.status();
    if status.is_success() {
        return Ok(());
    }
    let fix = match status {
        _ if status.is_redirection() => "redirects are not followed, so set the final URL",
        _ if status.is_server_error() => "the service there is failing",
        StatusCode::TOO_MANY_REQUESTS => "the service there asks us to wait",
        _ => "check that the webhook still exists, and copy its URL again",
    };
    let seconds = reply.headers().get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
    Err(Undelivered {
        cause: format!("HTTP {}; {fix}", status.as_u16()),
        retry_after: seconds.map(Duration::from_secs),
    })
}
