//! An unfinished download. Its name, `TAG.VERSION.part`, says which state of the file its bytes
//! are from, so that no later run adds those of another.

use std::io::{BufReader, Error, Result};
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use tokio::io::AsyncWriteExt;

use crate::support::files;

pub struct Partial {
    /// `TAG.part`.
    base: PathBuf,
    begun: Option<Begun>,
}

struct Begun {
    path: PathBuf,
    file: tokio::fs::File,
    length: u64,
}

impl Partial {
    /// Takes up what an earlier run left. Bytes of no known version are thrown away.
    pub async fn find(base: &Path) -> Result<Self> {
        files::remove_if_present(base)?;
        let mut partial = Self { base: base.to_owned(), begun: None };
        let mut entries = tokio::fs::read_dir(files::parent(base)).await?;
        while let Some(entry) = entries.next_entry().await? {
            let path = entry.path();
            let is_ours =
                path.extension() == base.extension() && path.file_prefix() == base.file_prefix();
            if is_ours {
                partial.discard()?;
                partial.open(path)?;
            }
        }
        Ok(partial)
    }

    pub fn len(&self) -> u64 {
        self.begun.as_ref().map_or(0, |begun| begun.length)
    }

    /// Whether bytes of this version, from this offset, belong at its end.
    pub fn continues(&self, version: &str, offset: u64) -> bool {
        self.begun
            .as_ref()
            .is_some_and(|begun| begun.path == self.path_of(version) && begun.length == offset)
    }

    /// Begins again, empty.
    pub fn start(&mut self, version: &str) -> Result<()> {
        self.discard()?;
        self.open(self.path_of(version))
    }

    pub fn discard(&mut self) -> Result<()> {
        self.begun.take().map_or(Ok(()), |begun| files::remove_if_present(&begun.path))
    }

    pub async fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let begun =
            self.begun.as_mut().ok_or_else(|| Error::other("the download has not begun"))?;
        begun.file.write_all(bytes).await?;
        begun.length += bytes.len() as u64;
        Ok(())
    }

    pub async fn flush(&mut self) -> Result<()> {
        match &mut self.begun {
            Some(begun) => begun.file.flush().await,
            None => Ok(()),
        }
    }

    pub fn is_json(&self) -> Result<bool> {
        let Some(begun) = &self.begun else {
            return Ok(false);
        };
        let reader = BufReader::new(std::fs::File::open(&begun.path)?);
        Ok(serde_json::from_reader::<_, IgnoredAny>(reader).is_ok())
    }

    pub fn into_path(self) -> Option<PathBuf> {
        self.begun.map(|begun| begun.path)
    }

    fn path_of(&self, version: &str) -> PathBuf {
        self.base.with_extension(format!("{version}.part"))
    }

    fn open(&mut self, path: PathBuf) -> Result<()> {
        let mut file = files::open_or_create(&path, 0o640)?;
        let length = std::io::Seek::seek(&mut file, std::io::SeekFrom::End(0))?;
        self.begun = Some(Begun { path, file: tokio::fs::File::from_std(file), length });
        Ok(())
    }
}
