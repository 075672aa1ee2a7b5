//! `run` and `sync`.

use anyhow::{Result, bail};

use super::context::Context;
use super::{Exit, output};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::model::{User, UserState};
use crate::services::Services;
use crate::support::text::count;
use crate::sync::{self, Mode, Syncer};
use crate::users::{self, find_user};

#[derive(clap::Args)]
pub struct SyncArgs {
    /// Only this user
    #[arg(long)]
    user: Option<String>,
    /// List everything again, to find late history and deleted recordings
    #[arg(long)]
    full: bool,
}

pub async fn daemon(context: &Context) -> Result<Exit> {
    let config = context.load()?;
    let path = config.path.clone();
    let mut daemon = Daemon::start(config).await?;
    let served =
        daemon.serve(|| Ok(Config::load(path.as_deref())?), |log| context.logging.set(log)).await;
    daemon.stop().await;
    served.map(|()| Exit::Done)
}

pub async fn sync(args: SyncArgs, context: &Context) -> Result<Exit> {
    let pass = context.with_services(async |services| {
        let syncer = Syncer::for_command(services.clone());
        users::enforce_exclusions(services).await?;
        sync::prune_history(services).await?;
        sync::prune_changes(services).await?;
        let untidy =
            users::tidy(services, users::reconcile(services).await?, &syncer.context.throttle)
                .await;
        let only = match &args.user {
            Some(name) => Some(syncable(services, name).await?),
            None => None,
        };
        let bar = output::tally("Syncing");
        let mode = if args.full { Mode::Full } else { Mode::Now };
        let mut summary = sync::sync_now(&syncer, mode, only.as_ref(), || bar.inc(1)).await?;
        summary.failed_users += untidy;
        users::reconcile(services).await?;
        Ok(summary)
    });
    let summary = pass.await?;
    if context.json {
        output::json(&summary)?;
    } else {
        let seconds = summary.duration_ms as f64 / 1000.0;
        output::line(format_args!(
            "Synced {} in {seconds:.1} s: {}.",
            count(summary.users, "user"),
            count(summary.rows_changed, "change")
        ))?;
        if summary.failed_users > 0 {
            output::line(format_args!(
                "{} had failures; `meetsync status` says what to do.",
                count(summary.failed_users, "user")
            ))?;
            summary
                .failures
                .iter()
                .try_for_each(|failure| output::line(format_args!("  {failure}")).map(drop))?;
        }
    }
    Ok(Exit::partial_if(summary.failed_users > 0))
}

async fn syncable(services: &Services, name: &str) -> Result<User> {
    let user = find_user(services, name).await?;
    services.session(&user, None)?;
    match user.state {
        UserState::Paused => bail!("{name} is paused; `meetsync users resume {name}` ends that"),
        UserState::Removed => bail!("{}", users::was_removed(services, &user)),
        UserState::Active | UserState::NeedsConsent => Ok(user),
    }
}
