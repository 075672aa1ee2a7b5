//! What a child process costs.

use std::fs;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

/// Killed when dropped.
pub struct Process(pub Child);

pub struct Cost {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_mib: f64,
}

impl Process {
    /// Runs a command that must succeed.
    pub fn measure(command: &mut Command) -> Result<Cost> {
        let (started, mut process, mut peak_mib) = (Instant::now(), Self(command.spawn()?), 0.0);
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        while waitid(WaitId::Pid(Pid::from_child(&process.0)), peek)?.is_none() {
            peak_mib = process.memory_mib("VmHWM").unwrap_or(peak_mib);
            std::thread::sleep(Duration::from_millis(2));
        }
        let cost = Cost {
            seconds: started.elapsed().as_secs_f64(),
            cpu_seconds: process.cpu_seconds()?,
            peak_mib,
        };
        ensure!(process.0.wait()?.success(), "{command:?} failed");
        Ok(cost)
    }

    /// `VmRSS` is now, and `VmHWM` the peak.
    pub fn memory_mib(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let line = status.lines().find(|line| line.starts_with(field));
        Ok(line
            .and_then(|line| line.split_whitespace().nth(1))
            .context("it has ended")?
            .parse::<f64>()?
            / 1024.0)
    }

    /// User and system time, with that of its children, which Linux gives in hundredths.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        Ok(fields.skip(11).take(4).map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
    }

    pub fn descriptors(&self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.0.id()))?.count())
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.0), signal)?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl std::fmt::Display for Cost {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.2} s, {:.2} s of CPU, {:.1} MiB",
            self.seconds, self.cpu_seconds, self.peak_mib
        )
    }
}
