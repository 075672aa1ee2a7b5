//! What a provider sends us. An event says what to fetch, and is never a source of values.

use reqwest::header::HeaderMap;
use serde::{Deserialize, Serialize};

use crate::model::Timestamp;

/// What an event is about, and so what its id names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Meeting,
    Webinar,
    PastMeeting,
    PastWebinar,
    Recording,
    /// The account's users changed. There is no id.
    Members,
    /// A user removed the application, at these epoch milliseconds if the event says.
    Removal(Option<i64>),
}

/// The ids from an event, and nothing else of it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Hint {
    pub topic: Topic,
    pub id: String,
    /// The provider's id for the user to ask as.
    pub host: Option<String>,
    /// It comes from the configured account, whose token can fetch it.
    pub of_account: bool,
}

pub enum Delivery {
    /// The provider is testing the address, and wants this answer.
    Challenge(serde_json::Value),
    /// None, for an event that is of no interest.
    Hints(Vec<Hint>),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Not signed with a secret of ours, or signed too long ago.
    NotAuthentic,
    Malformed,
}

pub trait Webhooks: Send + Sync {
    /// Checks the signature, and only then reads the body. It makes no request.
    fn receive(
        &self,
        headers: &HeaderMap,
        body: &[u8],
        now: Timestamp,
    ) -> Result<Delivery, Refusal>;
}
