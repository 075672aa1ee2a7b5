//! `tokens.db`. Every method is one transaction, and blocks.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rusqlite::{Connection, Row, Transaction, TransactionBehavior};

use super::grant::{Grant, GrantKey, GrantState, Setback, now_ms};
use super::key::Key;
use super::secrets::Secrets;
use super::verdict::{self, Lifetime, Verdict};
use crate::config::{Config, UsageError, prefer_credential};
use crate::support::sqlite::{self, Format, Migration, execute, row, rows};

pub const FORMAT: Format = Format {
    application_id: i32::from_be_bytes(*b"msyT"),
    mode: 0o600,
    page_size: 4096,
    migrations: &[
        Migration::Sql(include_str!("001_grants.sql")),
        Migration::Sql(include_str!("002_grants.sql")),
    ],
};

const SELECT: &str = "SELECT id, provider, source_id, imported, version, expires_at, due_at,
                      good_client, failing_since, failure, dead_since, created_at, failed_at
                      FROM grants";

pub struct Vault {
    db: Connection,
    key: Key,
    key_file: PathBuf,
}

/// How a grant came to us.
pub enum Origin {
    Consent { lifetime: Lifetime, client: String },
    Import { digest: String },
}

pub fn all(db: &Connection) -> rusqlite::Result<Vec<Grant>> {
    rows(db, SELECT, [], grant)
}

/// The key that the grants are sealed with, or `None` if there are no grants.
fn required_digest(db: &Connection) -> rusqlite::Result<Option<String>> {
    row(db, "SELECT digest FROM key WHERE EXISTS (SELECT 1 FROM grants)", [], |row| row.get(0))
}

fn find_key(path: &Path, digest: Option<&str>) -> Result<Key> {
    let refusal = |problem: String| {
        UsageError(format!("tokens.key_file: cannot use {}: {problem}", path.display()))
    };
    let restore = "put the original key back, or point tokens.key_file at it; nothing was changed";
    let keys = Key::read_all(path).map_err(|error| match digest {
        Some(_) => refusal(format!("{error}; the stored tokens need it, so {restore}")),
        None => refusal(error.to_string()),
    })?;
    let key = keys.into_iter().find(|key| digest.is_none_or(|digest| key.digest == digest));
    Ok(key
        .ok_or_else(|| refusal(format!("it is not the key that encrypted tokens.db; {restore}")))?)
}

impl Vault {
    /// Refuses a missing or wrong key, or a newer file, and changes nothing.
    pub fn check(config: &Config) -> Result<()> {
        let (path, key_file) =
            (config.storage.tokens_db(), prefer_credential(&config.tokens.key_file));
        let digest = FORMAT.peek(&path)?.map(|db| required_digest(&db)).transpose()?.flatten();
        if digest.is_some() || key_file.exists() {
            find_key(&key_file, digest.as_deref())?;
        }
        Ok(())
    }

    /// Makes the key if there is none and no token needs one.
    pub fn open(config: &Config) -> Result<Self> {
        let mut db = FORMAT.open(&config.storage.tokens_db())?;
        db.execute_batch(
            "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;
             PRAGMA wal_autocheckpoint = 200; PRAGMA cache_size = -300;",
        )?;
        let key_file = prefer_credential(&config.tokens.key_file);
        // The write lock keeps two first runs from each making a key.
        let tx = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let digest = required_digest(&tx)?;
        if digest.is_none() && !key_file.exists() {
            Key::write_all(&key_file, &[&Key::generate()?]).map_err(|error| {
                UsageError(format!(
                    "tokens.key_file: {error:#}; create its directory, or the key itself"
                ))
            })?;
        }
        let key = find_key(&key_file, digest.as_deref())?;
        if digest.is_none() {
            set_digest(&tx, &key)?;
        }
        tx.commit()?;
        Ok(Self { db, key, key_file })
    }

    /// A second connection, which cannot write, to a file that [`Self::open`] has opened.
    pub fn open_to_read(config: &Config) -> Result<Self> {
        let db = FORMAT.open_read_only(&config.storage.tokens_db())?;
        db.pragma_update(None, "cache_size", -100)?;
        let key_file = prefer_credential(&config.tokens.key_file);
        let key = find_key(&key_file, required_digest(&db)?.as_deref())?;
        Ok(Self { db, key, key_file })
    }

    /// Runs `work` with the key that the database needs, which `key rotate` may have changed.
    fn keyed<T>(
        &mut self,
        behavior: TransactionBehavior,
        work: impl FnOnce(&Transaction, &Key) -> Result<T>,
    ) -> Result<T> {
        let tx = self.db.transaction_with_behavior(behavior)?;
        let digest: Option<String> = row(&tx, "SELECT digest FROM key", [], |row| row.get(0))?;
        if digest.as_ref() != Some(&self.key.digest) {
            self.key = find_key(&self.key_file, digest.as_deref())?;
        }
        let value = work(&tx, &self.key)?;
        tx.commit()?;
        Ok(value)
    }

    pub fn all(&self) -> Result<Vec<Grant>> {
        Ok(all(&self.db)?)
    }

    pub fn find(&self, which: &GrantKey) -> Result<Option<Grant>> {
        Ok(find(&self.db, which)?)
    }

    pub fn unseal(&mut self, which: &GrantKey) -> Result<Option<(Grant, Secrets)>> {
        self.keyed(TransactionBehavior::Deferred, |tx, key| unseal(tx, key, which))
    }

    /// Stores a grant whose owner is not yet known. An imported one has no access token, and
    /// one that was imported before is found instead. Says whether the grant is new.
    pub fn admit(
        &mut self,
        provider: &str,
        secrets: &Secrets,
        origin: &Origin,
    ) -> Result<(i64, bool)> {
        self.keyed(TransactionBehavior::Immediate, |tx, key| {
            let (consent, import_digest) = match origin {
                Origin::Consent { lifetime, client } => (Some((lifetime, client)), None),
                Origin::Import { digest } => (None, Some(digest)),
            };
            if let Some(id) =
                row(tx, "SELECT grant_id FROM imports WHERE digest = ?", [import_digest], |row| {
                    row.get(0)
                })?
            {
                return Ok((id, false));
            }
            let (expires_at, due_at) =
                consent.map_or((0, 0), |(life, _)| (life.expires_at, life.due_at));
            let sql = "INSERT INTO grants
                       (provider, imported, expires_at, due_at, attempted_at, created_at,
                        good_client, sealed)
                       VALUES (?1, ?2, ?3, ?4, ?5, ?5, ?6, ?7)";
            let sealed = key.seal(&owner(provider, None), &secrets.encode()?)?;
            execute(
                tx,
                sql,
                (
                    provider,
                    consent.is_none(),
                    expires_at,
                    due_at,
                    now_ms(),
                    consent.map(|(_, client)| client),
                    sealed,
                ),
            )?;
            let id = tx.last_insert_rowid();
            execute(
                tx,
                "INSERT INTO imports SELECT ?1, ?2 WHERE ?1 IS NOT NULL",
                (import_digest, id),
            )?;
            Ok((id, true))
        })
    }

    /// Of a user's two grants the newer stays, unless it is dead.
    pub fn bind(&mut self, id: i64, source_id: &str) -> Result<bool> {
        self.keyed(TransactionBehavior::Immediate, |tx, key| {
            let Some((grant, secrets)) = unseal(tx, key, &GrantKey::Id(id))? else {
                let sql = "SELECT 1 FROM grants WHERE source_id = ?";
                return Ok(row(tx, sql, [source_id], |_| Ok(()))?.is_some());
            };
            if grant.source_id.is_some() {
                return Ok(true);
            }
            if let Some(rival) =
                find(tx, &GrantKey::User(grant.provider.clone(), source_id.into()))?
            {
                let rival_stays = rival.id > id && !rival.state.is_dead();
                let (kept, dropped) = if rival_stays { (rival.id, id) } else { (id, rival.id) };
                execute(tx, "UPDATE imports SET grant_id = ? WHERE grant_id = ?", [kept, dropped])?;
                execute(tx, "DELETE FROM grants WHERE id = ?", [dropped])?;
            }
            let sealed = key.seal(&owner(&grant.provider, Some(source_id)), &secrets.encode()?)?;
            let sql = "UPDATE grants SET source_id = ?, sealed = ? WHERE id = ?";
            execute(tx, sql, (source_id, sealed, id))?;
            Ok(true)
        })
    }

    /// Opens a grant that is still at `version`. It also writes, and so fails before the token
    /// is spent if the result could not be stored.
    pub fn begin_refresh(&mut self, id: i64, version: i64) -> Result<Option<(Grant, Secrets)>> {
        let opened = self.unseal(&GrantKey::Id(id)).inspect_err(|error| {
            let _ = self.failed(id, &verdict::for_damage(error.to_string(), now_ms()), "");
        })?;
        let opened = opened.filter(|(grant, _)| grant.version == version);
        if opened.is_some() {
            execute(&self.db, "UPDATE grants SET attempted_at = ? WHERE id = ?", (now_ms(), id))?;
        }
        Ok(opened)
    }

    /// Does nothing if a newer consent has replaced the grant meanwhile.
    pub fn refreshed(
        &mut self,
        id: i64,
        secrets: &Secrets,
        lifetime: Lifetime,
        client: &str,
    ) -> Result<()> {
        self.keyed(TransactionBehavior::Immediate, |tx, key| {
            let sql = "SELECT provider, source_id FROM grants WHERE id = ?";
            let Some((provider, source_id)): Option<(String, Option<String>)> =
                row(tx, sql, [id], |row| row.try_into())?
            else {
                return Ok(());
            };
            let sealed = key.seal(&owner(&provider, source_id.as_deref()), &secrets.encode()?)?;
            let sql = "UPDATE grants
                       SET sealed = ?, expires_at = ?, due_at = ?, good_client = ?,
                           version = version + 1, tried_client = NULL, failing_since = NULL,
                           failure = NULL, dead_since = NULL
                       WHERE id = ?";
            execute(tx, sql, (sealed, lifetime.expires_at, lifetime.due_at, client, id))?;
            Ok(())
        })
    }

    /// `client` is the digest of the client id and secret that were used.
    pub fn failed(&mut self, id: i64, verdict: &Verdict, client: &str) -> Result<()> {
        let Some(Setback { first_at, last_at, error }) = verdict.state.setback() else {
            return Ok(());
        };
        let sql = "UPDATE grants
                   SET failure = ?1, due_at = ?2, tried_client = ?3, version = version + 1,
                       failing_since = ?4, failed_at = ?5, attempted_at = min(attempted_at, ?5),
                       dead_since = ?6
                   WHERE id = ?7";
        let (tried, dead_since) = (verdict.refused.then_some(client), verdict.state.dead_since());
        execute(&self.db, sql, (error, verdict.due_at, tried, first_at, last_at, dead_since, id))?;
        Ok(())
    }

    /// Makes refused grants due: those refused under another client secret, or with `None`, all.
    pub fn retry_refused(&mut self, provider: &str, client: Option<&str>) -> Result<()> {
        let sql = "UPDATE grants INDEXED BY grants_failing SET due_at = 0
                   WHERE failure IS NOT NULL AND provider = ?
                   AND due_at > 0 AND tried_client IS NOT NULL AND tried_client IS NOT ?";
        execute(&self.db, sql, (provider, client))?;
        Ok(())
    }

    /// Whether this client id and secret have worked for any grant.
    pub fn client_has_worked(&mut self, client: &str) -> Result<bool> {
        Ok(row(&self.db, "SELECT 1 FROM grants WHERE good_client = ?", [client], |_| Ok(()))?
            .is_some())
    }

    /// A provider's grants that are soonest due. One that was refreshed in the future is due
    /// now, since the clock has been set back.
    pub fn soonest(&self, provider: &str, limit: i64) -> Result<Vec<Grant>> {
        let sql = format!("{SELECT} WHERE attempted_at > ? AND +provider = ? LIMIT ?");
        let mut soonest = rows(&self.db, &sql, (now_ms() + 60_000, provider, limit), grant)?;
        soonest.iter_mut().for_each(|grant| grant.due_at = 0);
        let sql = format!("{SELECT} WHERE provider = ? ORDER BY due_at LIMIT ?");
        soonest.extend(rows(&self.db, &sql, (provider, limit), grant)?);
        Ok(soonest)
    }

    pub fn delete(&mut self, id: i64) -> Result<()> {
        execute(&self.db, "DELETE FROM grants WHERE id = ?", [id])?;
        sqlite::truncate_wal(&self.db, Duration::from_secs(2))?;
        Ok(())
    }

    /// Seals every grant with a new key, and returns how many there are. At each moment the
    /// key file holds the key that the database needs.
    pub fn rotate_key(&mut self) -> Result<usize> {
        let (new, key_file) = (Key::generate()?, self.key_file.clone());
        let count = self.keyed(TransactionBehavior::Immediate, |tx, old| {
            Key::write_all(&key_file, &[&new, old])?;
            let all = all(tx)?;
            for Grant { id, provider, source_id, .. } in &all {
                let owner = owner(provider, source_id.as_deref());
                let sealed: Vec<u8> =
                    tx.query_row("SELECT sealed FROM grants WHERE id = ?", [id], |row| row.get(0))?;
                let plain = old
                    .open(&owner, &sealed)
                    .with_context(|| format!("{owner} (`meetsync users remove` drops it)"))?;
                execute(
                    tx,
                    "UPDATE grants SET sealed = ? WHERE id = ?",
                    (new.seal(&owner, &plain)?, id),
                )?;
            }
            set_digest(tx, &new)?;
            Ok(all.len())
        })?;
        Key::write_all(&key_file, &[&new])?;
        sqlite::truncate_wal(&self.db, Duration::from_secs(2))?;
        Ok(count)
    }
}

fn set_digest(db: &Connection, key: &Key) -> rusqlite::Result<usize> {
    execute(db, "DELETE FROM key", [])?;
    execute(db, "INSERT INTO key VALUES (?)", [&key.digest])
}

/// What a ciphertext is bound to.
fn owner(provider: &str, source_id: Option<&str>) -> String {
    format!("{provider}:{}", source_id.unwrap_or_default())
}

fn find(db: &Connection, which: &GrantKey) -> rusqlite::Result<Option<Grant>> {
    match which {
        GrantKey::Id(id) => row(db, &format!("{SELECT} WHERE id = ?"), [id], grant),
        GrantKey::User(provider, id) => row(
            db,
            &format!("{SELECT} WHERE provider = ? AND source_id = ?"),
            [provider, id],
            grant,
        ),
    }
}

fn unseal(db: &Connection, key: &Key, which: &GrantKey) -> Result<Option<(Grant, Secrets)>> {
    let Some(grant) = find(db, which)? else {
        return Ok(None);
    };
    let sealed = row(db, "SELECT sealed FROM grants WHERE id = ?", [grant.id], |row| {
        Ok(row.get_ref(0)?.as_bytes()?.to_vec())
    })?;
    let plain =
        key.open(&owner(&grant.provider, grant.source_id.as_deref()), &sealed.unwrap_or_default())?;
    let secrets =
        Secrets::decode(&plain).ok_or_else(|| anyhow!("the stored token is malformed"))?;
    Ok(Some((grant, secrets)))
}

fn grant(row: &Row) -> rusqlite::Result<Grant> {
    let expires_at = row.get(5)?;
    let (failing_since, dead_since): (Option<i64>, _) = (row.get(8)?, row.get(10)?);
    let (first_at, last_at) = (failing_since.unwrap_or(0), row.get(12)?);
    let setback =
        row.get::<_, Option<String>>(9)?.map(|error| Setback { first_at, last_at, error });
    Ok(Grant {
        id: row.get(0)?,
        provider: row.get(1)?,
        source_id: row.get(2)?,
        imported: row.get(3)?,
        created_at: row.get(11)?,
        version: row.get(4)?,
        expires_at,
        due_at: row.get(6)?,
        good_client: row.get(7)?,
        state: match (setback, dead_since) {
            (Some(setback), Some(since)) => GrantState::Dead { since, setback },
            (Some(setback), None) => GrantState::Failing(setback),
            (None, _) if expires_at == 0 => GrantState::Untried,
            (None, _) => GrantState::Live,
        },
    })
}
