//! Takes people out of everyone's meetings: for good, or while the settings exclude them.
//!
//! The list is put in force before the file is swept, so nothing that a sync writes meanwhile is
//! missed. A sweep that is cut short is finished by the next [`enforce_exclusions`].

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use rusqlite::Connection;
use serde::Serialize;
use tracing::{info, warn};

use crate::config::{Storage, UsageError};
use crate::model::{Timestamp, User, Withheld};
use crate::services::Services;
use crate::store::erasure::{self, Trace};
use crate::store::{self, Store, rules, users};
use crate::support::lock::Lock;
use crate::support::random_text;

/// Removed in one transaction, which other writers wait for.
const TRACES_PER_WRITE: usize = 200;

/// What an erasure changed, or would change.
#[derive(Default, Serialize)]
pub struct Erasure {
    /// Past meetings in which the person had connections.
    pub meetings: u64,
    pub connections: u64,
    pub invitations: u64,
    /// Titles, `raw` values, errors and other texts that held the address.
    pub texts: u64,
    /// The users whose address it is, as `provider:id`.
    pub users: Vec<String>,
    /// A reader kept the old pages from being wiped.
    pub traces_remain: bool,
}

impl Erasure {
    fn of(traces: &[Trace]) -> Self {
        let mut erasure = Self::default();
        for trace in traces {
            match trace {
                Trace::Attendance { connections, .. } => {
                    erasure.meetings += 1;
                    erasure.connections += connections;
                }
                Trace::Invitation(_) => erasure.invitations += 1,
                Trace::User(_) | Trace::Bookkeeping { .. } | Trace::Text { .. } => {
                    erasure.texts += 1
                }
            }
        }
        erasure
    }
}

/// One whole e-mail address.
pub struct Address(String);

impl Address {
    pub fn parse(text: &str) -> Result<Self, UsageError> {
        let address = text.trim();
        let is_plain = |half: &str| {
            !half.is_empty()
                && !half.contains(|c: char| {
                    c.is_whitespace() || c.is_control() || "@\"<>(),;:[]\\*".contains(c)
                })
        };
        match address.split_once('@') {
            Some((name, domain))
                if is_plain(name) && is_plain(domain) && !domain.ends_with('.') =>
            {
                Ok(Self(address.into()))
            }
            _ => Err(UsageError(
                "name one person by their e-mail address alone, such as ada@example.com".into(),
            )),
        }
    }
}

/// Says what [`erase`] would do, and writes nothing.
pub fn preview_erasure(storage: &Storage, Address(address): &Address) -> Result<Erasure> {
    let db = store::open_or_empty(storage)?;
    let mut list = rules::read_list(storage)?.map_or_else(new_list, Ok)?;
    list.erase(address);
    erasure::learn_ids(&db, &mut list)?;
    Ok(Erasure {
        users: users_at(&db, &list, address)?,
        ..Erasure::of(&erasure::find(&db, &list)?)
    })
}

pub async fn erase(store: &Store, storage: &Storage, Address(address): Address) -> Result<Erasure> {
    let _lock = lock(storage).await?;
    let mut list = rules::read_list(storage)?.map_or_else(new_list, Ok)?;
    list.erase(&address);
    let (list, erasure) = sweep(store, storage, list).await?;
    let users = store.read(move |db| users_at(db, &list, &address)).await?;
    info!(
        event = "person_erased",
        connections = erasure.connections,
        invitations = erasure.invitations
    );
    Ok(Erasure { users, ..erasure })
}

/// Keeps the excluded and the erased out of every write from now on. Says whether the rows that
/// are already stored have yet to be swept.
pub async fn guard_exclusions(services: &Services) -> Result<bool> {
    let (store, config) = (&services.store, services.config());
    let _lock = lock(&config.storage).await?;
    let (in_force, swept) = store.read(rules::digests).await?;
    let stored = rules::read_list(&config.storage)?;
    if stored.is_none() && in_force.is_some() {
        bail!(rules::list_is_lost(&config.storage));
    }
    let mut list = stored.map_or_else(new_list, Ok)?;
    list.set_excluded(
        &services.providers.iter().map(|provider| provider.policy().excluded).collect(),
    );
    let digest = rules::digest_of(&list);
    if digest != in_force {
        put_in_force(store, &config.storage, &list).await?;
    }
    Ok(digest.is_some() && (digest != in_force || digest != swept))
}

/// Makes the file obey the exclusions and every past erasure. It costs little if it already does.
pub async fn enforce_exclusions(services: &Services) -> Result<()> {
    if !guard_exclusions(services).await? {
        return Ok(());
    }
    let (store, storage) = (&services.store, &services.config().storage);
    let _lock = lock(storage).await?;
    let list = rules::read_list(storage)?.ok_or_else(|| rules::list_is_lost(storage))?;
    let (_, erasure) = sweep(store, storage, list).await?;
    info!(
        event = "exclusions_applied",
        connections = erasure.connections,
        invitations = erasure.invitations
    );
    if erasure.traces_remain {
        warn!(
            event = "traces_remain",
            error = "a reader is in a long transaction; the wiping is tried again later"
        );
    }
    Ok(())
}

async fn sweep(
    store: &Store,
    storage: &Storage,
    mut list: Withheld,
) -> Result<(Arc<Withheld>, Erasure)> {
    let list =
        Arc::new(store.read(move |db| erasure::learn_ids(db, &mut list).map(|()| list)).await?);
    put_in_force(store, storage, &list).await?;
    let sought = list.clone();
    let mut traces = store.read(move |db| erasure::find(db, &sought)).await?;
    let mut erasure = Erasure::of(&traces);
    while !traces.is_empty() {
        let (batch, list) =
            (traces.split_off(traces.len().saturating_sub(TRACES_PER_WRITE)), list.clone());
        let remove = move |db: &_| {
            batch.iter().try_for_each(|trace| erasure::remove(db, &list, trace, Timestamp::now()))
        };
        store.write(remove).await?;
    }
    // Even with nothing found, a row that was deleted earlier may have left its bytes.
    let wiped =
        store.scrub().await.context("the rows are changed, but the file could not be rewritten")?;
    if wiped {
        store.write(rules::set_swept).await?;
    }
    erasure.traces_remain = !wiped;
    Ok((list, erasure))
}

async fn put_in_force(store: &Store, storage: &Storage, list: &Withheld) -> Result<()> {
    rules::write_list(storage, list)?;
    let digest = rules::digest_of(list);
    store.write(move |db| rules::set_withheld(db, digest.as_deref())).await
}

fn users_at(db: &Connection, list: &Withheld, address: &str) -> rusqlite::Result<Vec<String>> {
    let mut everyone = users::all(db)?;
    everyone.retain(|user| list.had_address(&user.source_id, address));
    Ok(everyone.iter().map(User::handle).collect())
}

fn new_list() -> Result<Withheld> {
    Ok(Withheld::new(random_text()?))
}

async fn lock(storage: &Storage) -> Result<Lock> {
    let path = storage.lock("withheld");
    Lock::take(&path).await.with_context(|| format!("cannot lock {}", path.display()))
}
