//! The sandbox's side of a benchmark, which runs in a process of its own.

use std::fs;
use std::io::stdin;
use std::time::Duration;

use anyhow::{Result, ensure};
use chrono::{SubsecRound, TimeDelta, Utc};
use meetsync::sandbox::{CompanySpec, Kind, Sandbox, Spec, Status, World};
use serde::{Deserialize, Serialize};

/// Set to a [`Load`], it makes this program the sandbox.
pub const SERVE: &str = "MEETSYNC_BENCH_SERVE";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Load {
    pub service: Service,
    pub users: usize,
    /// For each user: scheduled meetings, past meetings and recordings.
    pub each: (usize, usize, usize),
    /// Further past meetings and recordings for the first user.
    pub first_user: (usize, usize),
    pub latency_ms: u64,
    /// For a company, any value means Pro's limits.
    pub rate_limit: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Service {
    BlueJeans,
    Zoom,
    Webex,
    /// A Zoom account with this many days of history. `each` adds to what its habits give.
    Company {
        days: u32,
    },
}

/// One line of input. Each is answered with one line of output.
#[derive(Serialize, Deserialize)]
pub enum Order {
    TokenLifetime {
        seconds: u64,
    },
    /// Holds meetings, of which one in ten is recorded, and sends their events to `url`. The
    /// answer is the last one's id.
    Hold {
        meetings: usize,
        url: String,
    },
}

pub fn serve(load: &Load) -> Result<()> {
    let (meetings, history, recordings) = load.each;
    let users_of = |service| if load.service == service { load.users } else { 0 };
    let sandbox = Sandbox::start(Spec {
        bluejeans_users: users_of(Service::BlueJeans),
        zoom_users: users_of(Service::Zoom),
        webex_users: users_of(Service::Webex),
        meetings,
        history,
        recordings,
        days: 360,
        ..Spec::default()
    })?;
    populate(&mut sandbox.world(), load);
    write_files(&sandbox, load)?;
    println!("{}", sandbox.url());
    let mut held = 0;
    for line in stdin().lines() {
        let mut answer = String::new();
        match serde_json::from_str(&line?)? {
            Order::TokenLifetime { seconds } => {
                sandbox.world().options.access_lifetime = Duration::from_secs(seconds)
            }
            Order::Hold { meetings, url } => {
                let hosts = active_staff(&mut sandbox.world());
                for _ in 0..meetings {
                    held += 1;
                    answer = hold(&sandbox, hosts[held % hosts.len()], held % 10 == 0, &url)?;
                }
            }
        }
        println!("{answer}");
    }
    Ok(())
}

fn active_staff(world: &mut World) -> Vec<usize> {
    let mut staff = world.staff();
    staff.retain(|user| world.company.member(*user).status == Status::Active);
    staff
}

fn populate(world: &mut World, load: &Load) {
    for index in 0..load.first_user.0 {
        let past = world.add_past(0, Utc::now() - TimeDelta::hours(3 + index as i64));
        if index < load.first_user.1 {
            world.add_recording(0, past);
        }
    }
    (world.options.keep_log, world.options.latency) =
        (false, Duration::from_millis(load.latency_ms));
    let Service::Company { days } = load.service else {
        world.options.rate_limit = load.rate_limit;
        return;
    };
    world.add_company(CompanySpec { users: load.users, days });
    world.options.page_cap = usize::MAX;
    world.company.options.shows_one_person_meetings = true;
    world.company.options.limits_rates = load.rate_limit.is_some();
    world.company.options.heavy_daily_limit = Some(u32::MAX);
    let (hosts, extra) = (active_staff(world), load.users * load.each.1);
    let step = TimeDelta::days(days.into()) / i32::try_from(extra.max(1)).unwrap_or(i32::MAX);
    let mut start = Utc::now() - TimeDelta::hours(2);
    for index in 0..extra {
        let host = hosts[index % hosts.len()];
        let past = world.add_past(host, start.trunc_subsecs(0));
        if index % load.each.1 < load.each.2 {
            world.add_recording(host, past);
        }
        start -= step;
    }
}

fn write_files(sandbox: &Sandbox, load: &Load) -> Result<()> {
    let (kind, account) = match load.service {
        Service::BlueJeans => (Kind::BlueJeans, None),
        Service::Zoom => (Kind::Zoom, None),
        Service::Webex => (Kind::Webex, None),
        Service::Company { .. } => (Kind::Zoom, Some(sandbox.account_config())),
    };
    if account.is_none() {
        let row = |user| format!("{},{}\n", kind.name(), sandbox.world().issue_refresh_token(user));
        fs::write(
            "tokens.csv",
            format!("provider,refresh_token\n{}", (0..load.users).map(row).collect::<String>()),
        )?;
    }
    let never = (Utc::now() + TimeDelta::days(180)).format("0 0 1 %-m *");
    let schedule = ["scheduled_meetings", "meeting_history", "recordings", "full"]
        .map(|key| format!("{key} = \"{never}\"\n"));
    let config = format!(
        "{}requests_per_second = {}\n{}[http]\nlisten = \"127.0.0.1:0\"\n[schedule]\n{}",
        sandbox.provider_config(kind),
        load.rate_limit.unwrap_or(1_000_000),
        account.unwrap_or_default(),
        schedule.concat()
    );
    Ok(fs::write("config.toml", config)?)
}

fn hold(sandbox: &Sandbox, host: usize, is_recorded: bool, url: &str) -> Result<String> {
    let mut world = sandbox.world();
    let past = world.add_past(host, Utc::now().trunc_subsecs(0) - TimeDelta::hours(2));
    let mut events = vec![world.ended_event(host, past)];
    if is_recorded {
        let recording = world.add_recording(host, past);
        events.push(world.recording_event("recording.completed", host, recording));
    }
    let (id, secret) =
        (world.users[host].history[past].id.clone(), world.company.webhook_secret.clone());
    drop(world);
    for event in events {
        ensure!(event.signed(&secret).send(url)?.status < 300, "an event was refused");
    }
    Ok(id)
}
