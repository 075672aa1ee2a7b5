//! Secrets, given in the config or in a file of their own.

use std::path::{Path, PathBuf};

use secrecy::SecretString;

use super::error::{Result, UsageError};
use super::source::Source;
use crate::support::text;

/// A setting that also has a `_file` form.
#[derive(Clone, Debug)]
pub struct Secret {
    key: String,
    place: Option<Place>,
}

#[derive(Clone, Debug)]
enum Place {
    Inline(SecretString),
    File(PathBuf),
}

impl Secret {
    pub(super) fn read(source: &mut Source, key: &str) -> Result<Self> {
        let file_key = format!("{key}_file");
        let inline = source.exact_text(key)?.map(|secret| Place::Inline(secret.into()));
        let file = source.path(&file_key)?.map(Place::File);
        let place = match (inline, file) {
            (Some(inline), Some(file)) => {
                match (source.is_overridden(key), source.is_overridden(&file_key)) {
                    (true, false) => Some(inline),
                    (false, true) => Some(file),
                    _ => return Err(source.error(key, format!("set this or {file_key}, not both"))),
                }
            }
            (inline, file) => inline.or(file),
        };
        Ok(Self { key: key.to_owned(), place })
    }

    pub fn is_set(&self) -> bool {
        self.place.is_some()
    }

    /// A secret's file is read only here, so that commands which need no secret work for
    /// people who may not read it.
    pub fn reveal(&self) -> Result<Option<SecretString>> {
        let path = match &self.place {
            None => return Ok(None),
            Some(Place::Inline(secret)) => return Ok(Some(secret.clone())),
            Some(Place::File(path)) => {
                reloaded_credential(path).unwrap_or_else(|| prefer_credential(path))
            }
        };
        text::read_secret(&path).map(Some).map_err(|error| {
            UsageError(format!("{}_file: cannot use {}: {error}", self.key, path.display()))
        })
    }
}

/// An application's client id and secret.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub client_id: String,
    secret: Secret,
}

impl Credentials {
    /// `None` if the section has no client id, which leaves that application off.
    pub(super) fn read(source: &mut Source, section: &str) -> Result<Option<Self>> {
        let client_id = source.text(&format!("{section}.client_id"));
        let secret = Secret::read(source, &format!("{section}.client_secret"))?;
        Ok(client_id.map(|client_id| Self { client_id, secret }))
    }

    pub fn client_secret(&self) -> Result<SecretString> {
        let key = &self.secret.key;
        let missing = || UsageError(format!("{key} is missing; set it or {key}_file"));
        self.secret.reveal()?.ok_or_else(missing)
    }
}

/// systemd passes credentials only at start, so the unit's reload makes newer copies of its own.
fn reloaded_credential(path: &Path) -> Option<PathBuf> {
    let dir = std::env::var_os("MEETSYNC_RELOADED_CREDENTIALS")?;
    Some(Path::new(&dir).join(path.file_name()?)).filter(|copy| copy.exists())
}

/// The copy of a secret file that systemd passed in, or else the file itself.
///
/// The unit's `LoadCredential=meetsync:DIR` hands over each file of `DIR` as
/// `meetsync_<name>`. So one config serves both the daemon and commands run with sudo.
pub fn prefer_credential(path: &Path) -> PathBuf {
    let passed = std::env::var_os("CREDENTIALS_DIRECTORY").zip(path.file_name());
    passed
        .map(|(dir, name)| Path::new(&dir).join(format!("meetsync_{}", name.display())))
        .filter(|credential| credential.exists())
        .unwrap_or_else(|| path.to_owned())
}
