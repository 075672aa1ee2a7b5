//! Small tools that know nothing of meetings and that any module may use.

pub mod files;
pub mod journal;
pub mod lock;
pub mod sqlite;
pub mod suspend;
pub mod text;
pub mod throttle;
pub mod workers;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

/// 256 bits from the operating system, as URL-safe text.
pub fn random_text() -> std::io::Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(std::io::Error::other)?;
    Ok(URL_SAFE_NO_PAD.encode(bytes))
}

/// A short one-way digest, to recognise a value without keeping it.
pub fn fingerprint(value: impl AsRef<[u8]>) -> String {
    hex::encode(&Sha256::digest(value)[..12])
}
