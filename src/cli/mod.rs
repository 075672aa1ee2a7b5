//! The commands. This is the only module that prints.

mod account;
mod app;
mod backup;
mod bluejeans;
mod changes;
mod check;
mod check_user;
mod context;
mod demo;
mod exit;
mod import;
mod import_csv;
mod init;
mod logging;
mod meetings;
mod output;
mod people;
mod publish;
mod recordings;
mod reporting;
mod run;
mod sandbox;
mod status;
mod users;
mod when;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::config::UsageError;
use crate::support::journal;
use context::Context;
use exit::Exit;

/// Mirrors users' BlueJeans, Zoom and Webex meetings, history and recording links into SQLite.
#[derive(Parser)]
#[command(name = "meetsync", version, after_help = AFTER_HELP)]
struct Cli {
    /// The config file [default: ./config.toml, then /etc/meetsync/config.toml]
    #[arg(long, global = true, env = "MEETSYNC_CONFIG", value_name = "FILE", display_order = 900)]
    config: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long, global = true, display_order = 901)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "A USER is an e-mail address or provider:id.\n\
    Exit status: 0 done, 1 failed, 2 bad usage or configuration, 3 done but some users or items \
    failed.";

#[derive(Subcommand)]
enum Command {
    /// Do the whole job against the built-in sandbox, with made-up data
    Demo(demo::Args),
    /// Serve the stand-in providers on loopback, and print a config for them
    Sandbox(sandbox::Args),
    /// Write a first config file
    Init(init::Args),
    /// Test the config, key, files and credentials, and name each fix
    Check(check::Args),
    /// Run the daemon
    Run,
    /// Run one pass now
    Sync(run::SyncArgs),
    /// Show grants, freshness, failures and next runs
    Status(status::Args),
    /// List, import, pause, resume and remove users
    #[command(subcommand)]
    Users(users::Command),
    /// Erase a person from everyone's meetings
    #[command(subcommand)]
    People(people::Command),
    /// Set up the BlueJeans application
    #[command(subcommand)]
    App(app::Command),
    /// Read and change one user's meetings at the provider
    #[command(subcommand)]
    Meetings(meetings::Command),
    /// Show or change a user's personal meeting room (BlueJeans)
    #[command(subcommand)]
    Room(account::RoomCommand),
    /// Show a user's enterprise profile (BlueJeans)
    #[command(subcommand)]
    Enterprise(account::EnterpriseCommand),
    /// Get fresh links, or download the files
    #[command(subcommand)]
    Recordings(recordings::Command),
    /// Write a table or view to standard output
    Export(reporting::ExportArgs),
    /// Write the rows that were added, changed or deleted, as JSON Lines
    Changes(changes::Args),
    /// Bring the PostgreSQL mirror up to date now
    Publish(publish::Args),
    /// Write an HTML report
    Report(reporting::ReportArgs),
    /// Copy the databases into a directory, consistently, even while the daemon runs
    Backup {
        /// Where to put the copy; an earlier backup there is replaced
        dir: PathBuf,
    },
    /// Manage the key that encrypts the tokens
    #[command(subcommand)]
    Key(backup::KeyCommand),
    /// Print a shell completion script
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
    /// Write the manual pages into a directory
    #[command(hide = true)]
    Man { dir: PathBuf },
}

/// The binary's entry point; not part of the supported interface.
pub fn run_cli() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(usage) if usage.use_stderr() && journal::is_standard_error() => {
            usage.to_string().lines().for_each(output::error);
            return ExitCode::from(2);
        }
        Err(usage) => usage.exit(),
    };
    // For these, standard error is a log, so even their last words are log lines.
    let logs_only = matches!(cli.command, Command::Run | Command::Sync(_));
    let logging = logging::start(matches!(cli.command, Command::Run));
    let context = Context { config: cli.config, json: cli.json, logging };
    let error = match block_on(dispatch(cli.command, &context)) {
        Ok(exit) => return ExitCode::from(exit as u8),
        Err(error) => error,
    };
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    if logs_only && context.logging.is_json() {
        tracing::error!(event = "fatal", error = format!("{error:#}"));
    } else {
        output::error(format_args!("error: {error:#}"));
    }
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

/// One thread does all the waiting on the network; SQLite has its own.
fn block_on(command: impl Future<Output = Result<Exit>>) -> Result<Exit> {
    // A file-size limit must be an error from `write`, not the end of the process.
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(16)
        .build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}

async fn dispatch(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Demo(args) => demo::run(args, context).await,
        Command::Sandbox(args) => sandbox::run(args).await,
        Command::Init(args) => init::run(&args, context),
        Command::Check(args) => check::run(args, context).await,
        Command::Run => run::daemon(context).await,
        Command::Sync(args) => run::sync(args, context).await,
        Command::Status(args) => status::run(&args, context),
        Command::Users(command) => users::run(command, context).await,
        Command::People(command) => people::run(command, context).await,
        Command::App(command) => app::run(command, context).await,
        Command::Meetings(command) => meetings::run(command, context).await,
        Command::Room(command) => account::room(command, context).await,
        Command::Enterprise(command) => account::enterprise(command, context).await,
        Command::Recordings(command) => recordings::run(command, context).await,
        Command::Export(args) => reporting::export(&args, context),
        Command::Changes(args) => changes::run(&args, context),
        Command::Publish(args) => publish::run(&args, context).await,
        Command::Report(args) => reporting::report(&args, context),
        Command::Backup { dir } => backup::backup(&dir, context).await,
        Command::Key(backup::KeyCommand::Rotate) => backup::rotate_key(context).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "meetsync", &mut script);
            output::document(&String::from_utf8_lossy(&script))
        }
        Command::Man { dir } => {
            Ok(clap_mangen::generate_to(Cli::command(), dir).map(|()| Exit::Done)?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commands_are_well_formed() {
        Cli::command().debug_assert();
    }
}
