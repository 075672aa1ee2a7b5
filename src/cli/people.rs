//! `people erase`.

use anyhow::Result;
use serde_json::json;

use super::context::Context;
use super::exit::Exit;
use super::output;
use crate::config::Config;
use crate::postgres::{Mirror, Takeover, Target};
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
        users::erase(&Store::open(&config.storage, false)?, &config.storage, address).await?
    };
    let published = if dry_run { Ok(false) } else { publish(&config).await };
    if context.json {
        let mut report = serde_json::to_value(&erasure)?;
        report["dry_run"] = json!(dry_run);
        report["out_of_reach"] = json!(OUT_OF_REACH);
        report["published"] = json!(matches!(published, Ok(true)));
        output::json(&report)?;
    } else {
        describe(&erasure, dry_run)?;
    }
    if erasure.traces_remain {
        output::note(
            "A reader in a long transaction keeps the old pages from being wiped; run this again once it ends.",
        );
    }
    match &published {
        Ok(true) if !context.json => _ = output::line("The PostgreSQL mirror is up to date.")?,
        Ok(_) => {}
        Err(error) => output::note(format_args!(
            "The mirror keeps the address until the daemon or `meetsync publish` reaches it: {error:#}"
        )),
    }
    Ok(Exit::partial_if(erasure.traces_remain || published.is_err()))
}

/// Says whether there is a mirror.
async fn publish(config: &Config) -> Result<bool> {
    let Some(target) = Target::of(config)? else {
        return Ok(false);
    };
    Mirror::new(target, &config.storage)?.publish(Takeover::Refuse).await.map(|_| true)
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
