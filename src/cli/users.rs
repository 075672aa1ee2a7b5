//! `users`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::context::Context;
use super::{Exit, import, output};
use crate::model::User;
use crate::users::find_user;
use crate::{store, users};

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
    /// Sync a paused user again, or an account's user who was removed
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
        Command::Pause(target) => pause(target.name(), context).await,
        Command::Resume(target) => resume(target.name(), context).await,
        Command::Remove { target, purge } => remove(target.name(), purge, context).await,
    }
}

fn list(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let mut records = Vec::new();
    for user in store::users::all(&store::open_or_empty(&config.storage)?)? {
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

async fn pause(name: &str, context: &Context) -> Result<Exit> {
    let pause = context.with_services(async |services| {
        let user = find_user(services, name).await?;
        users::pause(services, &user).await?;
        find_user(services, &user.handle()).await
    });
    print_state(&pause.await?, context)
}

async fn resume(name: &str, context: &Context) -> Result<Exit> {
    let resume = context.with_services(async |services| match find_user(services, name).await {
        Ok(user) => {
            users::resume(services, &user).await?;
            find_user(services, &user.handle()).await
        }
        Err(_) if users::welcome_back(services, name.trim()).await? => {
            find_user(services, name).await
        }
        Err(unknown) => Err(unknown),
    });
    print_state(&resume.await?, context)
}

fn print_state(user: &User, context: &Context) -> Result<Exit> {
    if context.json {
        output::json(&user)
    } else {
        output::line(format_args!("{} is {}.", user.label(), user.state.as_str()))
    }
}

async fn remove(name: &str, purge: bool, context: &Context) -> Result<Exit> {
    if let Some(id) = name.strip_prefix("grant:").and_then(|id| id.parse().ok()) {
        context
            .with_services(async |services| users::drop_unowned_grant(services, id).await)
            .await?;
        if context.json {
            return output::json(&json!({"user": name, "purged": false, "warnings": []}));
        }
        return output::line(format_args!("{name} is deleted."));
    }
    let removal = context.with_services(async |services| {
        let user = find_user(services, name).await?;
        Ok((users::remove(services, &user, purge).await?, user))
    });
    let (removal, user) = removal.await?;
    removal.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    removal.notes.iter().for_each(|note| output::note(format_args!("note: {note}")));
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
