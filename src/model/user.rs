//! A user, as stored.

use super::{ConnectedBy, Licence, Timestamp, UserState};

/// A row of `users`.
#[derive(Clone, Debug, serde::Serialize)]
pub struct User {
    pub id: i64,
    pub provider: String,
    pub source_id: String,
    pub email: Option<String>,
    pub name: Option<String>,
    pub timezone: Option<String>,
    pub state: UserState,
    pub account_id: Option<String>,
    pub room_number: Option<String>,
    pub connection: ConnectedBy,
    pub licence: Option<Licence>,
    #[serde(skip)]
    pub created_at: Option<Timestamp>,
    #[serde(skip)]
    pub deactivated_at: Option<Timestamp>,
}

impl User {
    /// The form that commands take and logs show: `provider:id`.
    pub fn handle(&self) -> String {
        format!("{}:{}", self.provider, self.source_id)
    }

    /// The e-mail address, or failing that the handle.
    pub fn label(&self) -> String {
        self.email.clone().unwrap_or_else(|| self.handle())
    }
}
