//! Makes the `users` table follow an account's list of its members.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use super::removal;
use crate::model::{ConnectedBy, DAY, Exclusions, Licence, Timestamp, User, UserState};
use crate::provider::{ErrorKind, Host, Member, Provider, Session};
use crate::services::Services;
use crate::store::{accounts, users};

/// A host who matches no user is no longer reported this long after their last meeting.
const STRAYS_KEPT: i64 = 180 * DAY;

/// Whose rows a host's meetings become.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    User(i64),
    /// They are paused, removed or excluded.
    Nobody,
    Unknown,
}

/// An account's members as of one discovery. It is kept in memory only, since it also knows the
/// addresses of people who must stand in no file.
#[derive(Default)]
pub struct Directory {
    by_id: HashMap<String, Owner>,
    by_address: HashMap<String, Owner>,
    excluded: Exclusions,
    /// The members who are synced, with the provider's id for each.
    pub active: HashMap<i64, String>,
    /// Those of them who have no licence.
    pub basic: HashSet<i64>,
    /// When the oldest of them was created, if all are known.
    pub oldest: Option<Timestamp>,
    pub rows_changed: u64,
}

impl Directory {
    pub fn owner(&self, host: &Host) -> Owner {
        let found = match host {
            Host::Address(address) if self.excluded.covers(address) => return Owner::Nobody,
            Host::Address(address) => self.by_address.get(&address.to_lowercase()),
            Host::Id(id) => self.by_id.get(id),
        };
        found.copied().unwrap_or(Owner::Unknown)
    }

    fn add(&mut self, source_id: &str, address: Option<&str>, owner: Owner) {
        self.by_id.insert(source_id.into(), owner);
        self.by_address.extend(address.map(|address| (address.to_lowercase(), owner)));
        if let Owner::User(id) = owner {
            self.active.insert(id, source_id.into());
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
enum Step {
    Add,
    Update,
    /// A removal lasts, and so does an exclusion.
    LeaveOut,
    /// They were stored before they were excluded.
    Purge,
}

fn step(stored: Option<UserState>, is_excluded: bool, was_purged: bool) -> Step {
    match stored {
        Some(_) if is_excluded => Step::Purge,
        Some(UserState::Removed) => Step::LeaveOut,
        Some(_) => Step::Update,
        None if is_excluded || was_purged => Step::LeaveOut,
        None => Step::Add,
    }
}

pub async fn discover(
    services: &Services,
    provider: &dyn Provider,
    session: &Session,
) -> Result<Directory> {
    let members =
        provider.account().context("the account is not configured")?.members(session).await;
    // Nothing stands in for this list, so its refusal is a failure and turns no stream off.
    let members = members.map_err(|error| match error.kind() {
        ErrorKind::NotCovered => error.with_kind(ErrorKind::Rejected),
        _ => error,
    })?;
    // Every account has an owner.
    ensure!(!members.is_empty(), "listing users: the account seems to have none");
    let (name, excluded) = (provider.facts().name, provider.policy().excluded);
    let (directory, to_purge) =
        services.store.write(move |db| apply(db, name, &members, excluded)).await?;
    for user in &to_purge {
        removal::purge_excluded(services, user).await?;
    }
    if !to_purge.is_empty() {
        removal::scrub(services).await?;
    }
    Ok(directory)
}

fn apply(
    db: &Connection,
    provider: &'static str,
    members: &[Member],
    excluded: Exclusions,
) -> rusqlite::Result<(Directory, Vec<User>)> {
    let now = Timestamp::now();
    let (mut directory, mut to_purge) = (Directory::default(), Vec::new());
    let listed: HashSet<_> =
        members.iter().map(|member| member.profile.source_id.as_str()).collect();
    let owner_of = |user: &User| {
        if user.state == UserState::Active { Owner::User(user.id) } else { Owner::Nobody }
    };
    let mut created = Vec::new();

    // Someone who was deleted at the provider keeps their history, and their place in reports.
    let mut departed = Vec::new();
    users::for_each(db, |user| {
        let is_ours = user.provider == provider && user.connection == ConnectedBy::Account;
        departed.extend((is_ours && !listed.contains(user.source_id.as_str())).then_some(user));
        Ok(())
    })?;
    for user in departed {
        directory.rows_changed += u64::from(users::set_deactivated(db, user.id, true, now)?);
        directory.add(&user.source_id, user.email.as_deref(), owner_of(&user));
    }

    for Member { profile, active } in members {
        let (source_id, address) = (&profile.source_id, profile.email.as_deref());
        let stored = users::by_source(db, provider, source_id)?;
        let is_excluded = address.is_some_and(|address| excluded.covers(address));
        let was_purged = stored.is_none() && accounts::is_kept_out(db, provider, source_id)?;
        let step = step(stored.as_ref().map(|user| user.state), is_excluded, was_purged);
        let (id, state) = match (step, stored) {
            (Step::Add, _) => {
                if profile.created_at < Some(now - DAY) {
                    accounts::start_listings_anew(db, provider)?;
                }
                (users::enrol(db, provider, source_id, now)?, UserState::Active)
            }
            (Step::Update, Some(user)) => (user.id, user.state),
            (step, stored) => {
                to_purge.extend(stored.filter(|_| step == Step::Purge));
                directory.add(source_id, address, Owner::Nobody);
                continue;
            }
        };
        let changes = [
            users::save_profile(db, provider, profile, now)?,
            users::connect(db, id, ConnectedBy::Account, now)?,
            users::set_deactivated(db, id, !active, now)?,
            state == UserState::NeedsConsent
                && users::change_state(db, id, &[state], UserState::Active, now)?,
        ];
        directory.rows_changed += u64::from(changes.contains(&true));
        directory.add(
            source_id,
            address,
            if state == UserState::Paused { Owner::Nobody } else { Owner::User(id) },
        );
        directory.basic.extend((profile.licence == Some(Licence::Basic)).then_some(id));
        created.push(profile.created_at);
    }
    directory.oldest = created.into_iter().min().flatten();
    directory.excluded = excluded;

    for stray in accounts::stray_hosts(db, provider)? {
        let forms = [Host::Id(stray.host.clone()), Host::Address(stray.host.clone())];
        let is_known = forms.iter().any(|host| directory.owner(host) != Owner::Unknown);
        if is_known || now - stray.last_at > STRAYS_KEPT {
            accounts::forget_stray_host(db, provider, &stray.host)?;
        }
    }
    Ok((directory, to_purge))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::UserState::{Active, NeedsConsent, Paused, Removed};

    #[test]
    fn discovery_undoes_nothing_that_the_operator_did() {
        for (stored, is_excluded, was_purged, wanted) in [
            (None, false, false, Step::Add),
            (None, false, true, Step::LeaveOut),
            (None, true, false, Step::LeaveOut),
            (Some(NeedsConsent), false, false, Step::Update),
            (Some(Paused), false, false, Step::Update),
            (Some(Removed), false, false, Step::LeaveOut),
            (Some(Removed), true, false, Step::Purge),
            (Some(Active), true, false, Step::Purge),
        ] {
            assert_eq!(step(stored, is_excluded, was_purged), wanted);
        }
    }
}
