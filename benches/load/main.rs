//! Measures the release binary against a sandbox in its own process, and checks the rows.
//!
//! `cargo bench` runs everything but the peers; `cargo bench -- NAME...` picks scenarios.
//! It reads `/proc`, so it needs Linux.

mod account;
mod peers;
mod postgres;
#[path = "../../tests/e2e/downstream/server.rs"]
mod postgres_server;
mod process;
mod scenarios;
mod serve;
mod site;

use anyhow::{Result, bail};

type Scenario = fn() -> Result<()>;

const SCENARIOS: [(&str, Scenario); 15] = [
    ("standard", scenarios::standard),
    ("dlt", peers::dlt),
    ("heavy", scenarios::heavy),
    ("rate", scenarios::rate),
    ("zoom", scenarios::zoom),
    ("webex", scenarios::webex),
    ("account", account::first_sync),
    ("tap-zoom", peers::tap_zoom),
    ("pro", account::under_pro_limits),
    ("webhooks", account::webhooks),
    ("day", account::day),
    ("large-day", account::large_day),
    ("scale", scenarios::scale),
    ("idle", scenarios::idle),
    ("postgres", postgres::first_load),
];

const PEERS: [&str; 2] = ["dlt", "tap-zoom"];

fn main() -> Result<()> {
    if let Ok(load) = std::env::var(serve::SERVE) {
        return serve::serve(&serde_json::from_str(&load)?);
    }
    let wanted: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if let Some(name) = wanted.iter().find(|name| SCENARIOS.iter().all(|(known, _)| known != name))
    {
        bail!("there is no scenario {name}; there are {:?}", SCENARIOS.map(|(name, _)| name));
    }
    for (name, scenario) in SCENARIOS {
        if wanted.iter().any(|wanted| wanted == name)
            || (wanted.is_empty() && !PEERS.contains(&name))
        {
            println!("== {name}");
            scenario()?;
        }
    }
    Ok(())
}
