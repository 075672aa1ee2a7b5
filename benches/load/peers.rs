//! Other tools on the same loads. Each is installed from PyPI into the build directory.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::account::COMPANY;
use crate::process::{Cost, Process};
use crate::scenarios::STANDARD;
use crate::site::Site;

/// Runs a script in the site's directory. Returns its cost, and its last line of output.
fn run(site: &Site, script: &str, requirements: &str, arguments: &[&str]) -> Result<(Cost, Value)> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches");
    let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join(script).with_extension("");
    Process::measure(Command::new("python3").args(["-m", "venv"]).arg(&venv))?;
    Process::measure(
        Command::new(venv.join("bin/pip"))
            .args(["install", "-q", "-r"])
            .arg(here.join(requirements)),
    )?;
    let mut command = Command::new(venv.join("bin/python"));
    command.arg(here.join(script)).args(arguments).current_dir(site.path("")).env("NO_PROXY", "*");
    command.stdout(File::create(site.path("output"))?).stderr(File::create(site.path("log"))?);
    let cost = Process::measure(&mut command)?;
    let output = fs::read_to_string(site.path("output"))?;
    Ok((cost, serde_json::from_str(output.lines().last().context("no output")?)?))
}

pub fn dlt() -> Result<()> {
    let site = Site::start(STANDARD)?;
    let (cost, counts) =
        run(&site, "dlt_pipeline.py", "requirements.txt", &["config.toml", "tokens.csv", "out"])?;
    for (table, total) in [
        ("meeting_history", "past_meetings"),
        ("participants", "participants"),
        ("recording_files", "files"),
    ] {
        ensure!(counts[table] == site.stat(total)?, "dlt's {table} differs from the provider");
    }
    println!("first sync: {cost}; {} requests", site.stat("requests")?);
    Ok(())
}

pub fn tap_zoom() -> Result<()> {
    let site = Site::start(COMPANY)?;
    let (cost, found) = run(&site, "tap_zoom_run.py", "requirements-tap.txt", &["config.toml"])?;
    println!(
        "every run: {found} of {} meetings; {cost}; {} requests",
        site.stat("past_meetings")?,
        site.stat("requests")?
    );
    Ok(())
}
