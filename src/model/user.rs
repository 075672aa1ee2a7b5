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

    /// The user `ada` at the provider `p`, with her own grant.
    #[cfg(test)]
    pub fn sample(state: UserState) -> Self {
        Self {
            id: 1,
            provider: "p".into(),
            source_id: "ada".into(),
            email: Some("ada@example.com".into()),
            name: None,
            timezone: None,
            state,
            account_id: None,
            room_number: None,
            connection: ConnectedBy::User,
            licence: None,
            created_at: None,
            deactivated_at: None,
        }
    }
}
