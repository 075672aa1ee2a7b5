//! `recordings`.

use std::sync::Arc;

use anyhow::{Result, bail};
use bytesize::ByteSize;
use serde_json::json;

use super::context::{Context, Live};
use super::{Exit, output};
use crate::archive;
use crate::config::UsageError;
use crate::model::{Status, Timestamp, User};
use crate::services::Services;
use crate::store::{links, lookups, users};
use crate::support::text::count;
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
    let link = context.with_services(async |services| {
        let (owner, recording) = locate(services, &id, user.as_deref()).await?;
        Live::new(services, owner)?
            .run(async |live| print_links(live, &recording, &id, context.json).await)
            .await
    });
    link.await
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

/// `id` is the recording's own, or one file's.
async fn print_links(live: &Live, recording_id: &str, id: &str, json: bool) -> Result<Exit> {
    let mut recording = live.provider.recording(&live.session, recording_id).await?;
    let mut records = Vec::new();
    for file in recording
        .files
        .iter_mut()
        .filter(|file| file.status == Status::Ready && (id == recording_id || id == file.source_id))
    {
        let link = match file.link.take() {
            Some(link) => link,
            None => live.provider.link(&live.session, recording_id, &file.source_id).await?,
        };
        records.push(json!({
            "source_id": file.source_id,
            "kind": file.kind,
            "size_bytes": file.size_bytes,
            "download_url": link.download_url,
            "link_expires_at": link.expires_at,
            "link_needs_token": link.needs_token,
            "browser_url": link.browser_url,
        }));
        file.link = Some(link);
    }
    if records.is_empty() {
        bail!(
            "{id} has no finished file (the recording is {}); try again later",
            recording.status.as_str()
        );
    }
    let user = live.user.id;
    live.services
        .store
        .write(move |db| links::set_links(db, user, &recording, Timestamp::now()))
        .await?;
    if json {
        return output::json(&records);
    }
    for record in &records {
        let text = |field: &str| record[field].as_str().unwrap_or_default();
        let terms = match record["link_expires_at"].as_str() {
            _ if record["link_needs_token"] == true => {
                format!("needs the user's token; in a browser, {}", text("browser_url"))
            }
            Some(time) => format!("expires {time}"),
            None => "expiry not stated".into(),
        };
        output::note(format_args!("{} {}: {terms}", text("kind"), text("source_id")));
        output::line(text("download_url"))?;
    }
    Ok(Exit::Done)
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
