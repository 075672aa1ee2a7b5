//! A provider's client id and secret.

use std::path::{Path, PathBuf};

use secrecy::SecretString;

use super::{Result, Source, UsageError};
use crate::support::text;

#[derive(Clone, Debug)]
pub struct Credentials {
    pub(super) section: &'static str,
    pub client_id: String,
    secret: Option<Secret>,
}

#[derive(Clone, Debug)]
enum Secret {
    Inline(SecretString),
    File(PathBuf),
}

impl Credentials {
    /// `None` if the section has no client id, which leaves that provider off.
    pub(super) fn read(source: &mut Source, section: &'static str) -> Result<Option<Self>> {
        let [id_key, secret_key, file_key] = ["client_id", "client_secret", "client_secret_file"]
            .map(|name| format!("{section}.{name}"));
        let client_id = source.text(&id_key);
        let inline = source.text(&secret_key).map(|secret| Secret::Inline(secret.into()));
        let file = source.path(&file_key)?.map(Secret::File);
        let secret = match (inline, file) {
            (Some(inline), Some(file)) => {
                match (source.is_overridden(&secret_key), source.is_overridden(&file_key)) {
                    (true, false) => Some(inline),
                    (false, true) => Some(file),
                    _ => {
                        return Err(
                            source.error(&secret_key, format!("set this or {file_key}, not both"))
                        );
                    }
                }
            }
            (inline, file) => inline.or(file),
        };
        Ok(client_id.map(|client_id| Self { section, client_id, secret }))
    }

    /// A secret's file is read only here, so that commands which need no secret work for
    /// people who may not read it.
    pub fn client_secret(&self) -> Result<SecretString> {
        let section = self.section;
        let path = match &self.secret {
            Some(Secret::Inline(secret)) => return Ok(secret.clone()),
            Some(Secret::File(path)) => prefer_credential(path),
            None => {
                return Err(UsageError(format!(
                    "{section}.client_secret is missing; set it or {section}.client_secret_file"
                )));
            }
        };
        text::read_secret(&path).map_err(|error| {
            UsageError(format!(
                "{section}.client_secret_file: cannot use {}: {error}",
                path.display()
            ))
        })
    }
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
