//! The `users` table.

use rusqlite::{Connection, Result, Row};

use super::progress::make_due;
use super::rules::Rules;
use super::upsert::{Column, upsert};
use super::{failures, matches};
use crate::model::{ConnectedBy, Profile, Stream, Subject, Timestamp, User, UserState};
use crate::support::sqlite::{execute, row, rows};

const SELECT: &str = "SELECT id, provider, source_id, email, name, timezone, state, account_id,
                      room_number, created_at, connection, licence, deactivated_at FROM users";

fn user(row: &Row) -> Result<User> {
    Ok(User {
        id: row.get(0)?,
        provider: row.get(1)?,
        source_id: row.get(2)?,
        email: row.get(3)?,
        name: row.get(4)?,
        timezone: row.get(5)?,
        state: row.get(6)?,
        account_id: row.get(7)?,
        room_number: row.get(8)?,
        created_at: row.get(9)?,
        connection: row.get(10)?,
        licence: row.get(11)?,
        deactivated_at: row.get(12)?,
    })
}

pub fn all(db: &Connection) -> Result<Vec<User>> {
    rows(db, &format!("{SELECT} ORDER BY id"), [], user)
}

/// Visits everyone without holding them all.
pub fn for_each(db: &Connection, mut visit: impl FnMut(User) -> Result<()>) -> Result<()> {
    rows(db, &format!("{SELECT} ORDER BY id"), [], |row| visit(user(row)?)).map(drop)
}

pub fn get(db: &Connection, id: i64) -> Result<Option<User>> {
    row(db, &format!("{SELECT} WHERE id = ?"), [id], user)
}

pub fn by_source(db: &Connection, provider: &str, source_id: &str) -> Result<Option<User>> {
    row(db, &format!("{SELECT} WHERE provider = ? AND source_id = ?"), [provider, source_id], user)
}

/// Everyone whom `name` could mean: an e-mail address, `provider:id` or `provider:address`.
pub fn matching(db: &Connection, name: &str) -> Result<Vec<User>> {
    let test = "?1 COLLATE NOCASE IN (email, provider || ':' || email)
                OR provider || ':' || source_id = ?1";
    let mut found = rows(db, &format!("{SELECT} WHERE {test} ORDER BY id"), [name], user)?;
    // Someone who was erased can still be named by the address that they had.
    if found.is_empty()
        && let Some(withheld) = Rules::read(db).ok().and_then(|rules| rules.withheld)
    {
        found = rows(db, &format!("{SELECT} WHERE email IS NULL ORDER BY id"), [], user)?;
        found.retain(|user| withheld.had_address(&user.source_id, name));
    }
    Ok(found)
}

/// Adds a user, or takes one back, and makes their streams due. One who was paused stays paused.
pub fn enrol(db: &Connection, provider: &str, source_id: &str, now: Timestamp) -> Result<i64> {
    let id = match by_source(db, provider, source_id)? {
        Some(user) => user.id,
        None => {
            upsert(db, "users", [("provider", &provider), ("source_id", &source_id)], &[], now)?.id
        }
    };
    for stream in Stream::SYNCED {
        let sql = "INSERT OR IGNORE INTO sync_state (user_id, stream) VALUES (?, ?)";
        execute(db, sql, (id, stream))?;
    }
    change_state(db, id, &[UserState::NeedsConsent, UserState::Removed], UserState::Active, now)?;
    make_due(db, Subject::User(id))?;
    // A new grant may have a scope that the last one lacked.
    failures::reopen(db, id)?;
    Ok(id)
}

/// Says whether that is a change, after which all of the user's streams are due.
pub fn connect(db: &Connection, id: i64, by: ConnectedBy, now: Timestamp) -> Result<bool> {
    let sql =
        "UPDATE users SET connection = ?1, updated_at = ?2 WHERE id = ?3 AND connection != ?1";
    let changed = execute(db, sql, (by, now, id))? > 0;
    if changed {
        // What the other credentials left unfinished, or were refused, no longer holds.
        let sql =
            "UPDATE sync_state SET resume = NULL, full_error = NULL, outcome = NULL, error = NULL
                   WHERE user_id = ?";
        execute(db, sql, [id])?;
        make_due(db, Subject::User(id))?;
    }
    Ok(changed)
}

/// Says whether that is a change.
pub fn set_deactivated(
    db: &Connection,
    id: i64,
    deactivated: bool,
    now: Timestamp,
) -> Result<bool> {
    let sql = "UPDATE users SET deactivated_at = ?1, updated_at = ?2
               WHERE id = ?3 AND (deactivated_at IS NULL) != (?1 IS NULL)";
    Ok(execute(db, sql, (deactivated.then_some(now), now, id))? > 0)
}

pub fn save_profile(
    db: &Connection,
    provider: &str,
    profile: &Profile,
    now: Timestamp,
) -> Result<bool> {
    let profile = &match Rules::read(db)?.withheld {
        Some(withheld) => withheld.profile(profile.clone()),
        None => profile.clone(),
    };
    let room_before =
        by_source(db, provider, &profile.source_id)?.and_then(|user| user.room_number);
    let mut values: Vec<Column> = vec![
        ("email", &profile.email),
        ("name", &profile.name),
        ("licence", &profile.licence),
        ("department", &profile.department),
        ("raw", &profile.raw),
    ];
    // Not every reply has these, and one that lacks them erases nothing.
    if profile.created_at.is_some() {
        values.push(("created_at", &profile.created_at));
    }
    for (name, value) in [
        ("timezone", &profile.timezone),
        ("account_id", &profile.account_id),
        ("room_number", &profile.room_number),
    ] {
        if value.is_some() {
            values.push((name, value));
        }
    }
    let key = [("provider", &provider as _), ("source_id", &profile.source_id as _)];
    let saved = upsert(db, "users", key, &values, now)?;
    if room_before.is_none() && profile.room_number.is_some() {
        // Meetings in a personal room are matched more strictly than the others.
        matches::rebuild(db, Some(saved.id), now)?;
    }
    Ok(saved.changed)
}

/// Sets a user's state if it is one of `from`. A user who becomes active is synced at once.
pub fn change_state(
    db: &Connection,
    id: i64,
    from: &[UserState],
    to: UserState,
    now: Timestamp,
) -> Result<bool> {
    let applies = get(db, id)?.is_some_and(|user| user.state != to && from.contains(&user.state));
    if applies {
        execute(db, "UPDATE users SET state = ?, updated_at = ? WHERE id = ?", (to, now, id))?;
        if to == UserState::Active {
            make_due(db, Subject::User(id))?;
        }
    }
    Ok(applies)
}

/// Whether rows may still be written for this user.
pub fn is_present(db: &Connection, id: i64) -> Result<bool> {
    Ok(row(db, "SELECT 1 FROM users WHERE id = ? AND state != 'removed'", [id], |_| Ok(()))?
        .is_some())
}

/// Deletes a user and all that hangs on them. It must run outside a transaction.
pub fn purge(db: &Connection, id: i64) -> Result<()> {
    // What they held for a series that has a new host must not turn into a no-show.
    let sql = "UPDATE occurrences SET in_doubt = 1, updated_at = ?2
               WHERE user_id != ?1 AND NOT in_doubt AND id IN (
                   SELECT m.occurrence_id FROM meeting_history h
                   JOIN occurrence_meetings m ON m.meeting_id = h.id WHERE h.user_id = ?1)";
    execute(db, sql, (id, Timestamp::now()))?;
    db.pragma_update(None, "foreign_keys", true)?;
    let deleted = execute(db, "DELETE FROM users WHERE id = ?", [id]);
    db.pragma_update(None, "foreign_keys", false).and(deleted).map(drop)
}
