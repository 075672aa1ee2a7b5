//! Signs an event as Zoom does, and posts it to a loopback URL.

use std::io;
use std::sync::LazyLock;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use reqwest::blocking::Client;
use reqwest::redirect::Policy;
use sha2::Sha256;

use crate::consent::is_loopback;

/// Zoom counts a slower answer as a failure.
const PATIENCE: Duration = Duration::from_secs(3);

static CLIENT: LazyLock<reqwest::Result<Client>> = LazyLock::new(|| {
    Client::builder()
        .no_proxy()
        .redirect(Policy::none())
        .timeout(PATIENCE)
        .tls_certs_only([])
        .build()
});

/// One request from Zoom. Sending it again is a retry that was not signed afresh.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub body: Vec<u8>,
    /// `x-zm-request-timestamp`, which is left out if `None`.
    pub timestamp: Option<String>,
    /// `x-zm-signature`, likewise.
    pub signature: Option<String>,
}

/// What the receiver said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub status: u16,
    pub body: String,
}

impl Delivery {
    /// `timestamp` is in seconds.
    pub fn sign(body: Vec<u8>, secret: &str, timestamp: i64) -> Self {
        let message = [format!("v0:{timestamp}:").as_bytes(), &body].concat();
        let signature = format!("v0={}", Self::digest(secret, &message));
        Self { body, timestamp: Some(timestamp.to_string()), signature: Some(signature) }
    }

    /// HMAC-SHA256 in hex, which is also how the URL challenge is answered.
    pub fn digest(secret: &str, message: &[u8]) -> String {
        // HMAC takes a key of any length, so there is no error to report.
        Hmac::<Sha256>::new_from_slice(secret.as_bytes())
            .map(|mac| hex::encode(mac.chain_update(message).finalize().into_bytes()))
            .unwrap_or_default()
    }

    /// Whether [`Self::send`] takes this URL.
    pub fn can_reach(url: &str) -> bool {
        url.starts_with("http://") && is_loopback(url)
    }

    /// Blocks for up to three seconds, so async code must call it on another thread.
    pub fn send(&self, url: &str) -> io::Result<Answer> {
        if !Self::can_reach(url) {
            let reason = "events go only to a loopback address, over http";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        let client = CLIENT.as_ref().map_err(io::Error::other)?;
        let mut request = client
            .post(url)
            .header("content-type", "application/json; charset=utf-8")
            .body(self.body.clone());
        if let Some(timestamp) = &self.timestamp {
            request = request.header("x-zm-request-timestamp", timestamp);
        }
        if let Some(signature) = &self.signature {
            request = request.header("x-zm-signature", signature);
        }
        let response = request.send().map_err(io::Error::other)?;
        let status = response.status().as_u16();
        Ok(Answer { status, body: response.text().map_err(io::Error::other)? })
    }
}
