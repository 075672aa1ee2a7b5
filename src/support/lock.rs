//! Named locks that hold across tasks and processes, and that end with their process.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::files;

/// How often a waiter tries again.
pub const POLL: Duration = Duration::from_millis(20);

/// Held until dropped. Its file exists only meanwhile, so lock files do not pile up.
pub struct Lock {
    path: PathBuf,
    file: File,
}

impl Lock {
    /// Takes the lock unless someone holds it.
    pub fn try_take(path: &Path) -> io::Result<Option<Self>> {
        loop {
            let file = match files::open_or_create(path, 0o640) {
                Err(error)
                    if error.kind() == ErrorKind::NotFound && files::parent(path).is_dir() =>
                {
                    continue;
                }
                other => other?,
            };
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => return Err(error),
            }
            // The last holder may have removed the file between our open and our lock.
            let inode = file.metadata()?.ino();
            if fs::metadata(path).is_ok_and(|named| named.ino() == inode) {
                return Ok(Some(Self { path: path.to_owned(), file }));
            }
        }
    }

    pub async fn take(path: &Path) -> io::Result<Self> {
        loop {
            if let Some(lock) = Self::try_take(path)? {
                return Ok(lock);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Whether someone holds the lock. Needs no write access.
    pub fn is_held(path: &Path) -> bool {
        File::open(path)
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    pub fn file(&self) -> &File {
        &self.file
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A file left behind is harmless: the lock is the open descriptor.
        let _ = fs::remove_file(&self.path);
    }
}
