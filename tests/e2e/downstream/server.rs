//! A PostgreSQL server of its own, in a temporary directory on loopback. The benchmark uses it too.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

pub const PASSWORD: &str = "made-up-password";
const VERSIONS: &str = "/usr/lib/postgresql";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

/// It has the database `reports`, in which the ordinary role `mirror` may create a schema and
/// nothing else. Its time zone is far from UTC.
pub struct Server {
    dir: tempfile::TempDir,
    programs: PathBuf,
    port: u16,
}

impl Server {
    /// `settings` are further lines of postgresql.conf.
    pub fn new(settings: &str) -> Result<Self> {
        let versions = fs::read_dir(VERSIONS).context("install the postgresql package")?;
        let programs = versions.flatten().map(|version| version.path().join("bin"));
        let programs = programs.filter(|bin| bin.join("initdb").exists()).max();
        let server = Self {
            dir: tempfile::tempdir()?,
            programs: programs.context("install the postgresql package")?,
            port: free_port()?,
        };
        hand_over(server.dir.path())?;
        let initdb = "-D data -U admin -E UTF8 --locale=C.UTF-8 --no-sync --auth-local=trust \
                      --auth-host=scram-sha-256";
        run(server.as_owner("initdb").args(initdb.split(' ')))?;
        let (port, dir) = (server.port, server.dir.path().display());
        let settings = format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = '{dir}'\n\
             timezone = 'Pacific/Chatham'\n{settings}\n"
        );
        server.put("postgresql.conf", settings.as_bytes())?;
        server.start()?;
        run(server.psql("postgres").args(["-c", "CREATE DATABASE reports"]))?;
        server.sql(&format!(
            "CREATE ROLE mirror LOGIN PASSWORD '{PASSWORD}';
             REVOKE ALL ON DATABASE reports FROM PUBLIC;
             GRANT CONNECT, CREATE ON DATABASE reports TO mirror"
        ))?;
        Ok(server)
    }

    pub fn url(&self) -> String {
        format!("postgresql://mirror:{PASSWORD}@127.0.0.1:{}/reports", self.port)
    }

    pub fn start(&self) -> Result<()> {
        run(self.as_owner("pg_ctl").args(["-D", "data", "-l", "log", "start"])).map(drop)
    }

    /// As in a crash.
    pub fn stop(&self) -> Result<()> {
        run(self.as_owner("pg_ctl").args(["-D", "data", "-m", "immediate", "stop"])).map(drop)
    }

    /// Writes a file in the data directory.
    pub fn put(&self, name: &str, contents: &[u8]) -> Result<()> {
        let path = self.dir.path().join("data").join(name);
        fs::write(&path, contents)?;
        fs::set_permissions(&path, PermissionsExt::from_mode(0o600))?;
        hand_over(&path)
    }

    /// psql as the superuser, printing bare values.
    pub fn psql(&self, database: &str) -> Command {
        let mut command = Command::new(self.programs.join("psql"));
        command.env_clear().env("PGCLIENTENCODING", "UTF8");
        command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-U", "admin", "-d", database]);
        command.arg("-h").arg(self.dir.path()).args(["-p", &self.port.to_string()]);
        command
    }

    /// Runs statements in one transaction in `reports`, and returns what they print.
    pub fn sql(&self, sql: &str) -> Result<String> {
        run(self.psql("reports").args(["-c", sql]))
    }

    fn as_owner(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.current_dir(&self.dir).env_clear();
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

/// One below those that the kernel hands out, so that nobody takes it during an outage.
fn free_port() -> Result<u16> {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(20_000..32_000)).take(100);
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).context("no free port")
}

fn hand_over(path: &Path) -> Result<()> {
    if rustix::process::geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(())
}

fn run(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim_end().to_owned())
}
