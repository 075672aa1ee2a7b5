//! `users`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::json;

use super::context::{Context, find_user};
use super::{Exit, import, output};
use crate::model::Timestamp;
use crate::model::UserState::{self, Active, NeedsConsent, Paused, Removed};
use crate::store::{self, users};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show everyone
    List,
    /// Enrol users from refresh tokens that you already hold; each is used once, to check it
    Import {
        /// A CSV file with the columns provider and refresh_token, or - for standard input
        file: PathBuf,
    },
    /// Stop syncing a user, while keeping their grant alive
    Pause(Target),
    /// Sync a paused user again
    Resume(Target),
    /// Revoke and delete a user's grant
    Remove {
        #[command(flatten)]
        target: Target,
        /// Also erase their rows and archived files
        #[arg(long)]
        purge: bool,
    },
}

/// A user, named bare or with `--user` as in the other commands.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Target {
    /// An e-mail address or provider:id
    #[arg(value_name = "USER")]
    name: Option<String>,
    /// The same, as a flag
    #[arg(long)]
    user: Option<String>,
}

impl Target {
    fn name(&self) -> &str {
        self.name.as_deref().or(self.user.as_deref()).unwrap_or_default()
    }
}

pub async fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::List => list(context),
        Command::Import { file } => import::run(&file, context).await,
        Command::Pause(target) => {
            change_state(target.name(), &[Active, NeedsConsent], Paused, context).await
        }
        Command::Resume(target) => change_state(target.name(), &[Paused], Active, context).await,
        Command::Remove { target, purge } => remove(target.name(), purge, context).await,
    }
}

fn list(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let mut records = Vec::new();
    for user in users::all(&store::open_or_empty(&config.storage)?)? {
        let mut record = serde_json::to_value(&user)?;
        record["user"] = user.handle().into();
        records.push(record);
    }
    let columns = [("USER", "user"), ("EMAIL", "email"), ("NAME", "name"), ("STATE", "state")];
    output::records(
        context.json,
        &records,
        &columns,
        &format!("No users yet. They connect at {}/", config.http.public_url),
    )
}

async fn change_state(
    name: &str,
    from: &'static [UserState],
    to: UserState,
    context: &Context,
) -> Result<Exit> {
    let change = context.with_engine(async |engine| {
        let user = find_user(engine, name).await?;
        if user.state == Removed {
            bail!(
                "{name} was removed; they can connect again at {}",
                engine.config().http.connect_url(&user.provider)
            );
        }
        engine
            .store
            .write(move |db| users::change_state(db, user.id, from, to, Timestamp::now()))
            .await?;
        engine.reconcile().await?;
        find_user(engine, &user.handle()).await
    });
    let user = change.await?;
    if context.json {
        output::json(&user)
    } else {
        output::line(format_args!("{} is {}.", user.label(), user.state.as_str()))
    }
}

async fn remove(name: &str, purge: bool, context: &Context) -> Result<Exit> {
    let removal = context.with_engine(async |engine| {
        let user = find_user(engine, name).await?;
        Ok((engine.remove(&user, purge).await?, user))
    });
    let (removal, user) = removal.await?;
    removal.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    if context.json {
        output::json(
            &json!({"user": user.handle(), "purged": removal.purged, "warnings": removal.warnings}),
        )?;
    } else {
        let rows = match (removal.purged, removal.warnings.is_empty()) {
            (true, true) => "their data is erased",
            (true, false) => "their data is erased, except as warned above",
            (false, _) => "their rows stay (--purge erases them)",
        };
        output::line(format_args!("{} is removed, and {rows}.", user.label()))?;
    }
    Ok(Exit::partial_if(!removal.warnings.is_empty()))
}
