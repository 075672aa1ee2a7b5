//! `sandbox`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook_tokio::Signals;

use super::{Exit, output};
use crate::config;
use crate::sandbox::{CompanySpec, Delivery, Kind, Sandbox, Spec, Status, World};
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
    /// How many Webex users there are
    #[arg(long, value_name = "N", default_value_t = 0)]
    webex_users: usize,
    /// Add a Zoom company with an account app and this many more users, each with their own habits
    #[arg(long, value_name = "N")]
    company: Option<usize>,
    /// Hold the company's app to the Pro plan's rate for each class of call
    #[arg(long, requires = "company")]
    pro_limits: bool,
    /// Have the company go on meeting, and post each signed meeting.ended to this loopback URL
    #[arg(long, value_name = "URL", requires = "company", value_parser = event_url)]
    events: Option<String>,
    /// How often a meeting ends
    #[arg(long, value_name = "DURATION", requires = "events", value_parser = config::duration, default_value = "10s")]
    event_interval: Duration,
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
    let sandbox = start(&args).context("cannot start the sandbox")?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    if let Some(path) = &args.tokens {
        write_tokens(&mut sandbox.world(), path)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    output::document(&provider_sections(&sandbox, args.rate_limit.unwrap_or(1000)))?;
    output::note(format_args!(
        "Serving made-up data at {}, with the config above. Ctrl-C stops it.",
        sandbox.url()
    ));
    if let Some(administrator) = administrator(&sandbox) {
        output::note(format_args!("For `meetsync app`: {administrator}"));
    }
    if let Some(url) = &args.events {
        tokio::select! {
            result = send_events(&sandbox, url, args.event_interval) => result?,
            _ = signals.next() => {}
        }
    } else {
        signals.next().await;
    }
    Ok(Exit::Done)
}

fn start(args: &Args) -> Result<Sandbox> {
    let sandbox = Sandbox::start(Spec {
        port: args.port,
        seed: args.seed,
        bluejeans_users: args.bluejeans_users,
        zoom_users: args.zoom_users,
        webex_users: args.webex_users,
        meetings: args.meetings,
        history: args.history,
        recordings: args.recordings,
        days: args.days,
    })?;
    let mut world = sandbox.world();
    world.options.latency = args.latency;
    world.options.access_lifetime = args.token_lifetime;
    world.options.rate_limit = args.rate_limit;
    world.options.keep_log = false;
    if let Some(users) = args.company {
        world.add_company(CompanySpec { users, days: args.days });
        world.company.options.limits_rates = args.pro_limits;
        // Zoom's own page sizes, so that a count of requests means something.
        world.options.page_cap = usize::MAX;
    }
    drop(world);
    Ok(sandbox)
}

/// Leaves out the company's people who could not consent, being deactivated or only invited.
fn write_tokens(world: &mut World, path: &Path) -> Result<()> {
    let mut csv = "provider,refresh_token\n".to_owned();
    for user in 0..world.users.len() {
        if world.company.members.get(&user).is_none_or(|member| member.status == Status::Active) {
            writeln!(csv, "{},{}", world.users[user].kind.name(), world.issue_refresh_token(user))?;
        }
    }
    Ok(files::replace(path, csv.as_bytes(), 0o600)?)
}

fn event_url(url: &str) -> Result<String, &'static str> {
    if !Delivery::can_reach(url) {
        return Err("it must be an http URL on a loopback address, such as \
                    http://127.0.0.1:8750/webhooks/zoom");
    }
    Ok(url.to_owned())
}

/// Goes on until it is dropped. An event that is not taken is lost, as Zoom's can be.
async fn send_events(sandbox: &Sandbox, url: &str, interval: Duration) -> Result<()> {
    loop {
        tokio::time::sleep(interval).await;
        let event = sandbox.world().end_a_meeting();
        let event = event.context("the company has nobody to hold a meeting; raise --company")?;
        let delivery = event.signed(&sandbox.world().company.webhook_secret);
        let url = url.to_owned();
        match tokio::task::spawn_blocking(move || delivery.send(&url)).await? {
            Ok(answer) => output::note(format_args!("meeting.ended got a {}.", answer.status)),
            Err(error) => output::note(format_args!("meeting.ended was not delivered: {error}")),
        }
    }
}

fn administrator(sandbox: &Sandbox) -> Option<String> {
    let world = sandbox.world();
    let user = world.users.iter().find(|user| user.kind == Kind::BlueJeans)?;
    Some(format!("--user-id {}, and MEETSYNC_ADMIN_TOKEN={}", user.id, world.admin_token))
}

pub fn provider_sections(sandbox: &Sandbox, rate: u32) -> String {
    let section = |kind| format!("{}requests_per_second = {rate}\n", sandbox.provider_config(kind));
    let mut sections = vec![section(Kind::BlueJeans), section(Kind::Zoom)];
    if !sandbox.world().company.id.is_empty() {
        sections.push(sandbox.account_config());
    }
    if sandbox.world().users.iter().any(|user| user.kind == Kind::Webex) {
        sections.push(section(Kind::Webex));
    }
    sections.join("\n")
}
