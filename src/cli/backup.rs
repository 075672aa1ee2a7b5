//! `backup` and `key rotate`.

use std::path::Path;

use anyhow::Result;
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::support::text::count;

#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Encrypt every token with a new key, and replace the key file
    Rotate,
}

pub async fn backup(dir: &Path, context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let includes_key = crate::backup::copy(&config, dir).await?;
    if context.json {
        return output::json(&json!({"dir": dir, "includes_key": includes_key}));
    }
    let (dir, key) = (dir.display(), config.tokens.key_file.display());
    if includes_key {
        output::line(format_args!(
            "Backed up to {dir}, key included: guard it as you would the tokens."
        ))
    } else {
        output::line(format_args!("Backed up to {dir}. The key, {key}, is not included."))
    }
}

pub async fn rotate_key(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let (grants, key_file) = (crate::backup::rotate_key(&config).await?, &config.tokens.key_file);
    if context.json {
        return output::json(&json!({"grants": grants, "key_file": key_file}));
    }
    output::line(format_args!(
        "Encrypted {} with a new key, in {}. Earlier backups need the old one.",
        count(grants, "grant"),
        key_file.display()
    ))
}
