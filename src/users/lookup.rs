//! Finds the user whom an operator names, by address or as `provider:id`.

use anyhow::{Result, bail};

use crate::config::UsageError;
use crate::model::{User, UserState};
use crate::services::Services;
use crate::store::users;

pub async fn find_user(services: &Services, name: &str) -> Result<User> {
    let wanted = name.trim().to_owned();
    only_one(name, services.store.read(move |db| users::matching(db, &wanted)).await?)
}

/// An address may belong to several accounts. Removed ones count only if there is no other.
pub fn only_one(name: &str, mut found: Vec<User>) -> Result<User> {
    if found.iter().any(|user| user.state != UserState::Removed) {
        found.retain(|user| user.state != UserState::Removed);
    }
    if found.len() > 1 {
        let handles: Vec<_> = found.iter().map(User::handle).collect();
        bail!(UsageError(format!(
            "{name} is more than one user; name one of {}",
            handles.join(", ")
        )));
    }
    Ok(found.pop().ok_or_else(|| {
        UsageError(format!("there is no user {name}; `meetsync users list` shows them all"))
    })?)
}
