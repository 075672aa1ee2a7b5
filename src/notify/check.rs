//! What `check` says of the notices.

use anyhow::{Result, bail};

use super::message::Message;
use super::webhook;
use crate::config::{Config, UsageError};
use crate::health::Verdict;
use crate::provider::Clients;
use crate::support::{fingerprint, random_text};

pub async fn check(config: &Config, send_test: bool) -> Result<Verdict> {
    let Some(url) = config.notify.reveal_url()? else {
        bail!(UsageError("notify.url is missing; set it or notify.url_file".into()));
    };
    if !send_test {
        return Ok(Verdict::Fine("the URL is well formed; add --notify to send a test".into()));
    }
    let message = Message::test(fingerprint(random_text()?));
    webhook::post(&Clients::default(), &url, &message).await?;
    Ok(Verdict::Fine("a test was delivered".into()))
}
