//! `room` and `enterprise`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use chrono_tz::Tz;
use secrecy::SecretString;

use super::context::{Context, Who};
use super::meetings::Show;
use super::{Exit, output};
use crate::config::{self, UsageError};
use crate::provider::bluejeans::{Room, RoomChanges};
use crate::support::text;

#[derive(clap::Subcommand)]
pub enum RoomCommand {
    /// Show the room
    Show {
        #[command(flatten)]
        who: Who,
        #[command(flatten)]
        show: Show,
    },
    /// Change the room; whatever is not named stays as it is
    Update {
        #[command(flatten)]
        who: Who,
        #[command(flatten)]
        changes: Changes,
        #[command(flatten)]
        show: Show,
    },
}

#[derive(clap::Args)]
#[group(required = true)]
pub struct Changes {
    /// The room's title
    #[arg(long)]
    title: Option<String>,
    /// The room's description
    #[arg(long)]
    description: Option<String>,
    /// The room's time zone
    #[arg(long, value_name = "ZONE", value_parser = config::timezone)]
    timezone: Option<Tz>,
    /// Whether attendees need the passcode
    #[arg(long, value_name = "BOOL")]
    require_passcode: Option<bool>,
    /// A file that holds the new passcode
    #[arg(long, value_name = "FILE")]
    passcode_file: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
pub enum EnterpriseCommand {
    /// Show the enterprise profile
    Show(Who),
}

pub async fn room(command: RoomCommand, context: &Context) -> Result<Exit> {
    let (room, show): (Room, _) = match command {
        RoomCommand::Show { who, show } => (
            context
                .as_user(&who, async |live| Ok(live.bluejeans()?.room(&live.session).await?))
                .await?,
            show,
        ),
        RoomCommand::Update { who, changes, show } => {
            let changes = RoomChanges {
                title: changes.title,
                description: changes.description,
                timezone: changes.timezone.map(|zone| zone.name().into()),
                requires_passcode: changes.require_passcode,
                passcode: changes.passcode_file.map(read_passcode).transpose()?,
            };
            (
                context
                    .as_user(&who, async |live| {
                        Ok(live.bluejeans()?.update_room(&live.session, &changes).await?)
                    })
                    .await?,
                show,
            )
        }
    };
    output::record(
        context.json,
        &output::with_passcode(&room, "passcode", room.passcode.as_ref(), show.passcodes)?,
    )
}

fn read_passcode(path: PathBuf) -> Result<SecretString> {
    match text::read_secret(&path) {
        Ok(passcode) => Ok(passcode),
        Err(error) => {
            bail!(UsageError(format!("--passcode-file: cannot use {}: {error}", path.display())))
        }
    }
}

pub async fn enterprise(
    EnterpriseCommand::Show(who): EnterpriseCommand,
    context: &Context,
) -> Result<Exit> {
    let enterprise = context
        .as_user(&who, async |live| Ok(live.bluejeans()?.enterprise(&live.session).await?))
        .await?;
    output::record(context.json, &serde_json::to_value(enterprise)?)
}
