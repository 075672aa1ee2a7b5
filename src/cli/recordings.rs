//! `recordings`.

use std::sync::Arc;

use anyhow::{Result, bail};
use bytesize::ByteSize;
use serde_json::{Value, json};

use super::context::{Context, Live};
use super::{Exit, output};
use crate::archive;
use crate::config::UsageError;
use crate::model::User;
use crate::services::Services;
use crate::store::{lookups, users};
use crate::support::text::count;
use crate::sync::{self, FileLink};
use crate::users::find_user;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Get a fresh download link for each finished file of a recording
    Link {
        /// The provider's id (source_id) for a recording, or for one of its files
        id: String,
        /// The owner; needed only for a recording that is not synced yet
        #[arg(long)]
        user: Option<String>,
    },
    /// Download every finished file that archive.dir lacks
    Archive,
}

pub async fn run(command: Command, context: &Context) -> Result<Exit> {
    let Command::Link { id, user } = command else {
        return archive(context).await;
    };
    let links = context.with_services(async |services| {
        let (owner, recording) = locate(services, &id, user.as_deref()).await?;
        Live::new(services, owner)?
            .run(async |Live { user, provider, session, .. }| {
                sync::fresh_links(&services.store, user.id, &**provider, session, &recording, &id)
                    .await
            })
            .await
    });
    print_links(&links.await?, context.json)
}

async fn locate(services: &Arc<Services>, id: &str, user: Option<&str>) -> Result<(User, String)> {
    let wanted = id.to_owned();
    let mut found = services.store.read(move |db| lookups::locate(db, &wanted)).await?;
    if let Some(name) = user {
        let user = find_user(services, name).await?;
        let recording = found
            .into_iter()
            .find(|(owner, _)| *owner == user.id)
            .map_or(id.to_owned(), |(_, recording)| recording);
        return Ok((user, recording));
    }
    match found.pop() {
        Some((owner, recording)) if found.is_empty() => {
            match services.store.read(move |db| users::get(db, owner)).await? {
                Some(user) => Ok((user, recording)),
                None => bail!("the recording's owner has just been purged"),
            }
        }
        Some(_) => {
            bail!(UsageError(format!("more than one user has a recording {id}; add --user")))
        }
        None => bail!(UsageError(format!(
            "no synced recording or file has the source_id {id}; add --user to ask the provider"
        ))),
    }
}

fn print_links(links: &[FileLink], json: bool) -> Result<Exit> {
    if json {
        return output::json(&links.iter().map(record).collect::<Vec<_>>());
    }
    for FileLink { source_id, kind, link, .. } in links {
        let terms = match link.expires_at {
            _ if link.needs_token => format!(
                "needs the user's token; in a browser, {}",
                link.browser_url.as_deref().unwrap_or_default()
            ),
            Some(time) => format!("expires {time}"),
            None => "expiry not stated".into(),
        };
        output::note(format_args!("{} {source_id}: {terms}", kind.as_deref().unwrap_or_default()));
        output::line(&link.download_url)?;
    }
    Ok(Exit::Done)
}

fn record(FileLink { source_id, kind, size_bytes, link }: &FileLink) -> Value {
    json!({
        "source_id": source_id,
        "kind": kind,
        "size_bytes": size_bytes,
        "download_url": link.download_url,
        "link_expires_at": link.expires_at,
        "link_needs_token": link.needs_token,
        "browser_url": link.browser_url,
    })
}

async fn archive(context: &Context) -> Result<Exit> {
    let archive = context.with_services(async |services| {
        let bar = output::progress("Archiving", None);
        archive::run(services, true, |bytes| bar.inc(bytes)).await
    });
    let summary = archive.await?;
    if context.json {
        output::json(&summary)?;
    } else {
        output::line(format_args!(
            "Archived {}, {}; {} failed.",
            count(summary.files, "file"),
            ByteSize(summary.bytes),
            summary.failed
        ))?;
        summary
            .failures
            .iter()
            .try_for_each(|failure| output::line(format_args!("  {failure}")).map(drop))?;
    }
    Ok(Exit::partial_if(summary.failed > 0))
}
