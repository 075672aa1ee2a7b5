//! `run` and `sync`.

use anyhow::{Result, bail};

use super::context::{Context, find_user};
use super::{Exit, output};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::model::UserState;
use crate::sync::{Job, Mode};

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
    let pass = context.with_engine(async |engine| {
        let untidy = engine.tidy(engine.reconcile().await?).await;
        let jobs = match &args.user {
            None => engine.plan_everything().await?,
            Some(name) => {
                let user = find_user(engine, name).await?;
                engine.providers.get(&user.provider)?;
                match user.state {
                    UserState::Paused => {
                        bail!("{name} is paused; `meetsync users resume {name}` ends that")
                    }
                    UserState::Removed => {
                        bail!("{name} was removed, and would have to connect again")
                    }
                    _ => vec![Job::everything(user.id)],
                }
            }
        };
        let bar = output::progress("Syncing users", Some(jobs.len()));
        let mode = if args.full { Mode::Full } else { Mode::Now };
        let mut summary = engine.clone().pass(jobs, mode, || bar.inc(1)).await;
        summary.failed_users += untidy;
        engine.reconcile().await?;
        Ok(summary)
    });
    let summary = pass.await?;
    if context.json {
        output::json(&summary)?;
    } else {
        let seconds = summary.duration_ms as f64 / 1000.0;
        output::line(format_args!(
            "Synced {} user(s) in {seconds:.1} s: {} change(s).",
            summary.users, summary.rows_changed
        ))?;
        if summary.failed_users > 0 {
            output::line(format_args!(
                "{} user(s) had failures; `meetsync status` says what to do.",
                summary.failed_users
            ))?;
            summary
                .failures
                .iter()
                .try_for_each(|failure| output::line(format_args!("  {failure}")).map(drop))?;
        }
    }
    Ok(Exit::partial_if(summary.failed_users > 0))
}
