//! Where files are kept.

use std::path::{Path, PathBuf};

use crate::model::User;
use crate::support::fingerprint;

#[derive(Clone, Debug, PartialEq)]
pub struct Storage {
    pub dir: PathBuf,
}

#[derive(Clone, Debug)]
pub struct Archive {
    pub dir: Option<PathBuf>,
    pub min_free: u64,
}

impl Storage {
    pub fn meetings_db(&self) -> PathBuf {
        self.dir.join("meetings.db")
    }

    pub fn private(&self) -> PathBuf {
        self.dir.join("private")
    }

    pub fn tokens_db(&self) -> PathBuf {
        self.private().join("tokens.db")
    }

    /// The keyed hashes of the people who are erased or excluded, with their key.
    pub fn withheld(&self) -> PathBuf {
        self.private().join("withheld.json")
    }

    pub fn lock(&self, name: &str) -> PathBuf {
        self.private().join(format!("{name}.lock"))
    }

    /// Outside `private/`, so that readers can see whether the daemon runs.
    pub fn daemon_lock(&self) -> PathBuf {
        self.dir.join("daemon.lock")
    }

    /// How far the PostgreSQL mirror has got. Readers need it for `status`.
    pub fn postgres_note(&self) -> PathBuf {
        self.dir.join("postgres.json")
    }

    /// Whether `path` leads to an existing file of ours, or to a side file such as a `-wal`.
    pub fn owns(&self, path: &Path) -> bool {
        let (Ok(path), Ok(dir)) = (path.canonicalize(), self.dir.canonicalize()) else {
            return false;
        };
        let name = path.strip_prefix(dir).map(Path::to_string_lossy).unwrap_or_default();
        ["meetings.db", "private/", "daemon.lock", "postgres.json"]
            .iter()
            .any(|own| name.starts_with(own))
    }
}

impl Archive {
    /// The directory, within the archive, of one user's files. It is named by the provider's id,
    /// since a row's id can go to someone else when `meetings.db` is restored or rebuilt.
    pub fn folder_of(user: &User) -> String {
        let id = &user.source_id;
        let plain = id.len() <= 64
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        format!("{}-{}", user.provider, if plain { id.clone() } else { fingerprint(id) })
    }
}
