//! `tokens.db`. Every method is one transaction, and blocks.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rusqlite::{Connection, Row, Transaction, TransactionBehavior};

use super::grant::{Grant, GrantKey, Lifetime, Secrets, now_ms};
use super::key::Key;
use crate::config::{Config, UsageError, prefer_credential};
use crate::support::sqlite::{self, Format, Migration, execute, row, rows};

pub const FORMAT: Format = Format {
    application_id: i32::from_be_bytes(*b"msyT"),
    mode: 0o600,
    page_size: 4096,
    migrations: &[Migration::Sql(include_str!("001_grants.sql"))],
};

const SELECT: &str = "SELECT id, provider, source_id, imported, version, expires_at, due_at,
                      good_client, failing_since, failure, dead_since, sealed FROM grants";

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

/// A grant whose last refresh failed.
pub struct Trouble {
    pub provider: String,
    pub source_id: Option<String>,
    pub failure: String,
    pub dead_since: Option<i64>,
    pub due_at: i64,
}

/// Needs no key.
pub fn troubles(db: &Connection) -> rusqlite::Result<Vec<Trouble>> {
    let sql = "SELECT provider, source_id, failure, dead_since, due_at FROM grants
               WHERE failure IS NOT NULL";
    rows(db, sql, [], |row| {
        let (provider, source_id, failure, dead_since, due_at) = row.try_into()?;
        Ok(Trouble { provider, source_id, failure, dead_since, due_at })
    })
}

/// Every grant's id, provider and owner. Needs no key.
pub fn owners(db: &Connection) -> rusqlite::Result<Vec<(i64, String, Option<String>)>> {
    rows(db, "SELECT id, provider, source_id FROM grants", [], |row| row.try_into())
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

    pub fn connection(&self) -> &Connection {
        &self.db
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

    pub fn get(&mut self, which: &GrantKey) -> Result<Option<Grant>> {
        self.keyed(TransactionBehavior::Deferred, |tx, key| load(tx, key, which))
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
                       (provider, imported, expires_at, due_at, attempted_at, good_client, sealed)
                       VALUES (?, ?, ?, ?, ?, ?, ?)";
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

    /// Gives a grant its owner, in place of any older grant of theirs.
    pub fn bind(&mut self, id: i64, source_id: &str) -> Result<()> {
        self.keyed(TransactionBehavior::Immediate, |tx, key| {
            let Some(grant) =
                load(tx, key, &GrantKey::Id(id))?.filter(|grant| grant.source_id.is_none())
            else {
                return Ok(());
            };
            if let Some(rival) = id_of(tx, &grant.provider, source_id)? {
                let (older, newer) = (rival.min(id), rival.max(id));
                execute(tx, "UPDATE imports SET grant_id = ? WHERE grant_id = ?", [newer, older])?;
                execute(tx, "DELETE FROM grants WHERE id = ?", [older])?;
            }
            let sealed =
                key.seal(&owner(&grant.provider, Some(source_id)), &grant.secrets.encode()?)?;
            execute(
                tx,
                "UPDATE grants SET source_id = ?, sealed = ? WHERE id = ?",
                (source_id, sealed, id),
            )?;
            Ok(())
        })
    }

    /// A write before the token is spent, which fails if the result could not be stored.
    pub fn begin_refresh(&mut self, id: i64) -> Result<()> {
        execute(&self.db, "UPDATE grants SET attempted_at = ? WHERE id = ?", (now_ms(), id))?;
        Ok(())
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

    /// `refused_client` is set if the provider refused the request, rather than failed.
    pub fn failed(
        &mut self,
        id: i64,
        failure: &str,
        dead: bool,
        due_at: i64,
        refused_client: Option<&str>,
    ) -> Result<()> {
        let sql = "UPDATE grants
                   SET failure = ?1, due_at = ?2, tried_client = ?3, version = version + 1,
                       failing_since = coalesce(failing_since, ?4),
                       attempted_at = min(attempted_at, ?4),
                       dead_since = CASE WHEN ?5 THEN coalesce(dead_since, ?4) END
                   WHERE id = ?6";
        execute(&self.db, sql, (failure, due_at, refused_client, now_ms(), dead, id))?;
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

    /// A provider's grants that are soonest due, with their version and due time. One that was
    /// refreshed in the future is due now, since the clock has been set back.
    pub fn soonest(&mut self, provider: &str, limit: u32) -> Result<Vec<(i64, i64, i64)>> {
        let sql = "SELECT * FROM (SELECT id, version, due_at FROM grants WHERE provider = ?1
                   ORDER BY due_at LIMIT ?2)
                   UNION ALL
                   SELECT * FROM (SELECT id, version, 0 FROM grants WHERE attempted_at > ?3
                   AND +provider = ?1 LIMIT ?2)";
        Ok(rows(&self.db, sql, (provider, limit, now_ms() + 60_000), |row| row.try_into())?)
    }

    /// The id and version of the provider's grant that is likeliest to work.
    pub fn healthiest(&mut self, provider: &str) -> Result<Option<(i64, i64)>> {
        let sql = "SELECT id, version FROM grants WHERE provider = ? AND source_id IS NOT NULL
                   AND dead_since IS NULL
                   ORDER BY failure IS NOT NULL, due_at LIMIT 1";
        Ok(row(&self.db, sql, [provider], |row| row.try_into())?)
    }

    /// A user's grant, found without opening it.
    pub fn id_of(&mut self, provider: &str, source_id: &str) -> Result<Option<i64>> {
        Ok(id_of(&self.db, provider, source_id)?)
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
            let all = owners(tx)?;
            for (id, provider, source_id) in &all {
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

fn id_of(db: &Connection, provider: &str, source_id: &str) -> rusqlite::Result<Option<i64>> {
    row(
        db,
        "SELECT id FROM grants WHERE provider = ? AND source_id = ?",
        [provider, source_id],
        |row| row.get(0),
    )
}

fn set_digest(db: &Connection, key: &Key) -> rusqlite::Result<usize> {
    execute(db, "DELETE FROM key", [])?;
    execute(db, "INSERT INTO key VALUES (?)", [&key.digest])
}

/// What a ciphertext is bound to.
fn owner(provider: &str, source_id: Option<&str>) -> String {
    format!("{provider}:{}", source_id.unwrap_or_default())
}

fn load(db: &Connection, key: &Key, which: &GrantKey) -> Result<Option<Grant>> {
    let open = |row: &Row| Ok(open_row(row, key));
    let found = match which {
        GrantKey::Id(id) => row(db, &format!("{SELECT} WHERE id = ?"), [id], open),
        GrantKey::User(provider, id) => {
            row(db, &format!("{SELECT} WHERE provider = ? AND source_id = ?"), [provider, id], open)
        }
    };
    found?.transpose()
}

fn open_row(row: &Row, key: &Key) -> Result<Grant> {
    let (provider, source_id): (String, Option<String>) = (row.get(1)?, row.get(2)?);
    let plain = key.open(&owner(&provider, source_id.as_deref()), row.get_ref(11)?.as_bytes()?)?;
    Ok(Grant {
        id: row.get(0)?,
        provider,
        source_id,
        imported: row.get(3)?,
        version: row.get(4)?,
        expires_at: row.get(5)?,
        due_at: row.get(6)?,
        good_client: row.get(7)?,
        failing_since: row.get(8)?,
        failure: row.get(9)?,
        dead_since: row.get(10)?,
        secrets: Secrets::decode(&plain).ok_or_else(|| anyhow!("the stored token is malformed"))?,
    })
}
