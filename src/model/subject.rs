//! Whose data a piece of work is about.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    /// By `users.id`.
    User(i64),
    /// The account that is configured at the provider with this name.
    Account(&'static str),
}

impl rusqlite::ToSql for Subject {
    fn to_sql(&self, slot: rusqlite::types::Assign) -> rusqlite::Result<()> {
        match self {
            Self::User(id) => slot.assign_int(*id),
            Self::Account(provider) => slot.assign_transient_text(provider),
        }
    }
}
