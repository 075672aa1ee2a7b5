//! `sandbox`.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook_tokio::Signals;

use super::{Exit, output};
use crate::config;
use crate::sandbox::{Kind, Sandbox, Spec};
use crate::support::files;

#[derive(clap::Args)]
pub struct Args {
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 0)]
    port: u16,
    /// The same seed gives the same people and meetings
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many BlueJeans users there are
    #[arg(long, value_name = "N", default_value_t = 6)]
    bluejeans_users: usize,
    /// How many Zoom users there are
    #[arg(long, value_name = "N", default_value_t = 4)]
    zoom_users: usize,
    /// Scheduled meetings for each user
    #[arg(long, value_name = "N", default_value_t = 5)]
    meetings: usize,
    /// Past meetings for each user
    #[arg(long, value_name = "N", default_value_t = 40)]
    history: usize,
    /// Recordings for each user
    #[arg(long, value_name = "N", default_value_t = 4)]
    recordings: usize,
    /// How many days back history goes
    #[arg(long, value_name = "N", default_value_t = 90, value_parser = clap::value_parser!(u32).range(1..=3650))]
    days: u32,
    /// How long each reply takes
    #[arg(long, value_name = "DURATION", value_parser = config::duration, default_value = "0ms")]
    latency: Duration,
    /// How long an access token lasts
    #[arg(long, value_name = "DURATION", value_parser = config::duration, default_value = "1h")]
    token_lifetime: Duration,
    /// Answer 429 above this many requests a second
    #[arg(long, value_name = "N")]
    rate_limit: Option<u32>,
    /// Write every user's refresh token to this file, for `users import`
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
}

pub async fn run(args: Args) -> Result<Exit> {
    let Args {
        port, seed, bluejeans_users, zoom_users, meetings, history, recordings, days, ..
    } = args;
    let sandbox = Sandbox::start(Spec {
        port,
        seed,
        bluejeans_users,
        zoom_users,
        meetings,
        history,
        recordings,
        days,
    });
    let sandbox = sandbox.context("cannot start the sandbox")?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    {
        let mut world = sandbox.world();
        let options = &mut world.options;
        (options.latency, options.access_lifetime) = (args.latency, args.token_lifetime);
        (options.rate_limit, options.keep_log) = (args.rate_limit, false);
        if let Some(path) = &args.tokens {
            let mut csv = "provider,refresh_token\n".to_owned();
            for user in 0..world.users.len() {
                writeln!(
                    csv,
                    "{},{}",
                    world.users[user].kind.name(),
                    world.issue_refresh_token(user)
                )?;
            }
            files::replace(path, csv.as_bytes(), 0o600)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    output::document(&provider_sections(&sandbox, args.rate_limit.unwrap_or(1000)))?;
    output::note(format_args!(
        "Serving made-up data at {}, with the config above. Ctrl-C stops it.",
        sandbox.url()
    ));
    if let Some(administrator) = administrator(&sandbox) {
        output::note(format_args!("For `meetsync app`: {administrator}"));
    }
    signals.next().await;
    Ok(Exit::Done)
}

fn administrator(sandbox: &Sandbox) -> Option<String> {
    let world = sandbox.world();
    let user = world.users.iter().find(|user| user.kind == Kind::BlueJeans)?;
    Some(format!("--user-id {}, and MEETSYNC_ADMIN_TOKEN={}", user.id, world.admin_token))
}

pub fn provider_sections(sandbox: &Sandbox, rate: u32) -> String {
    let section = |kind| format!("{}requests_per_second = {rate}\n", sandbox.provider_config(kind));
    [Kind::BlueJeans, Kind::Zoom].map(section).join("\n")
}
