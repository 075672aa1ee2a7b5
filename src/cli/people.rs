//! `people erase`.

use anyhow::Result;
use serde_json::json;

use super::context::Context;
use super::exit::Exit;
use super::output;
use crate::store::{self, Store};
use crate::support::text::count;
use crate::users::{self, Address, Erasure};

const OUT_OF_REACH: [&str; 4] = ["backups", "exports and reports", "logs", "archived media"];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Erase one person from everyone's meetings, for good and without a prompt
    Erase {
        /// Their e-mail address
        email: String,
        /// Say what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
}

pub async fn run(Command::Erase { email, dry_run }: Command, context: &Context) -> Result<Exit> {
    let (address, config) = (Address::parse(&email)?, context.load()?);
    let erasure = if dry_run {
        users::preview_erasure(&config.storage, &address)?
    } else {
        store::create_directories(&config.storage)?;
        users::erase(&Store::open(&config.storage)?, &config.storage, address).await?
    };
    if context.json {
        let mut report = serde_json::to_value(&erasure)?;
        report["dry_run"] = json!(dry_run);
        report["out_of_reach"] = json!(OUT_OF_REACH);
        output::json(&report)?;
    } else {
        describe(&erasure, dry_run)?;
    }
    if erasure.traces_remain {
        output::note(
            "A reader in a long transaction keeps the old pages from being wiped; run this again once it ends.",
        );
    }
    Ok(Exit::partial_if(erasure.traces_remain))
}

fn describe(erasure: &Erasure, dry_run: bool) -> Result<()> {
    output::line(format_args!(
        "{} {} in {}, {} and {}. {}",
        if dry_run { "Would erase" } else { "Erased" },
        count(erasure.connections, "connection"),
        count(erasure.meetings, "meeting"),
        count(erasure.invitations, "invitation"),
        count(erasure.texts, "other mention"),
        if dry_run { "Nothing was changed." } else { "No sync will store the address again." },
    ))?;
    output::line(format_args!("Out of reach: {}.", OUT_OF_REACH.join(", ")))?;
    for user in &erasure.users {
        output::line(format_args!(
            "They are also an enrolled user. To remove their own meetings: meetsync users remove --purge {user}"
        ))?;
    }
    Ok(())
}
