//! Measures the release binary against a sandbox in its own process, and checks the rows.
//!
//! `cargo bench` runs everything but `dlt`; `cargo bench -- NAME...` picks scenarios.
//! It reads `/proc`, so it needs Linux.

mod postgres;
#[path = "../../tests/e2e/downstream/server.rs"]
mod postgres_server;
mod process;
mod scenarios;
mod site;

use anyhow::{Result, bail};

type Scenario = fn() -> Result<()>;

const SCENARIOS: [(&str, Scenario); 8] = [
    ("standard", scenarios::standard),
    ("dlt", scenarios::dlt),
    ("heavy", scenarios::heavy),
    ("rate", scenarios::rate),
    ("zoom", scenarios::zoom),
    ("scale", scenarios::scale),
    ("idle", scenarios::idle),
    ("postgres", postgres::first_load),
];

fn main() -> Result<()> {
    if let Ok(load) = std::env::var(site::SERVE) {
        return site::serve(&serde_json::from_str(&load)?);
    }
    let wanted: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if let Some(name) = wanted.iter().find(|name| SCENARIOS.iter().all(|(known, _)| known != name))
    {
        bail!("there is no scenario {name}; there are {:?}", SCENARIOS.map(|(name, _)| name));
    }
    for (name, scenario) in SCENARIOS {
        if wanted.iter().any(|wanted| wanted == name) || (wanted.is_empty() && name != "dlt") {
            println!("== {name}");
            scenario()?;
        }
    }
    Ok(())
}
