//! `run` and `sync`.

use anyhow::Result;

use super::context::Context;
use super::{Exit, output};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::support::text::count;
use crate::sync::{self, Mode};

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
        let bar = output::tally("Syncing");
        let mode = if args.full { Mode::Full } else { Mode::Now };
        sync::sync_once(services, mode, args.user.as_deref(), || bar.inc(1)).await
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
