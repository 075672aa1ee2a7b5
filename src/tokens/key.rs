//! The key file, and sealing with XChaCha20-Poly1305.
//!
//! The file holds one key a line. It has two only during a rotation, so that a crash leaves
//! whichever of them the database needs.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, XNonce};
use secrecy::zeroize::Zeroizing;
use sha2::{Digest, Sha256};

use crate::support::{files, fingerprint, random_text, text};

const NONCE: usize = 24;
/// A key is hashed, not stretched, so it must be too long to guess.
const SHORTEST_KEY: usize = 32;

pub struct Key {
    line: Zeroizing<String>,
    cipher: XChaCha20Poly1305,
    pub digest: String,
}

impl Key {
    pub fn generate() -> Result<Self> {
        Ok(Self::from_line(&random_text()?))
    }

    fn from_line(line: &str) -> Self {
        let cipher = XChaCha20Poly1305::new(&Sha256::digest(format!("meetsync key:{line}")));
        Self {
            line: Zeroizing::new(line.to_owned()),
            cipher,
            digest: fingerprint(format!("meetsync digest:{line}")),
        }
    }

    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        let bytes = Zeroizing::new(text::read_bounded(File::open(path)?, text::SMALL_FILE)?);
        // A file of random bytes is a key too.
        let contents =
            Zeroizing::new(text::decode_unicode(&bytes).unwrap_or_else(|_| hex::encode(&*bytes)));
        let lines: Vec<_> =
            contents.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        ensure!(
            !lines.is_empty() && lines.iter().all(|line| line.len() >= SHORTEST_KEY),
            "a key is a line of at least {SHORTEST_KEY} random characters, as from `openssl rand \
             -base64 32`"
        );
        Ok(lines.into_iter().map(Self::from_line).collect())
    }

    pub fn write_all(path: &Path, keys: &[&Self]) -> Result<()> {
        let contents = Zeroizing::new(
            keys.iter().flat_map(|key| [key.line.as_str(), "\n"]).collect::<String>(),
        );
        files::replace(path, contents.as_bytes(), 0o600)
            .with_context(|| format!("cannot write the key file {}", path.display()))
    }

    /// Encrypts so that it opens only with the same `owner`.
    pub fn seal(&self, owner: &str, plain: &[u8]) -> Result<Vec<u8>> {
        let mut nonce = XNonce::default();
        getrandom::fill(&mut nonce).map_err(std::io::Error::other)?;
        let sealed = self.cipher.encrypt(&nonce, Payload { msg: plain, aad: owner.as_bytes() });
        Ok([&nonce[..], &sealed.ok().context("cannot encrypt a token")?].concat())
    }

    pub fn open(&self, owner: &str, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let plain = sealed.split_first_chunk::<NONCE>().and_then(|(nonce, msg)| {
            self.cipher.decrypt(&XNonce::from(*nonce), Payload { msg, aad: owner.as_bytes() }).ok()
        });
        plain.map(Zeroizing::new).context(
            "the stored token is damaged or is another user's; \
            restore tokens.db or have the user connect again",
        )
    }
}
