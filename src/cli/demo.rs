//! `demo`: the real daemon against the sandbox, with a whole company and with users who
//! consent over HTTP.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use reqwest::header::{COOKIE, LOCATION, SET_COOKIE};
use tracing::level_filters::LevelFilter;

use super::context::Context;
use super::output::{self, line};
use super::{Exit, sandbox};
use crate::config::{Config, Log, Storage, UsageError};
use crate::daemon::Daemon;
use crate::health::instance;
use crate::provider::Clients;
use crate::report::{self, Period};
use crate::sandbox::{CompanySpec, Sandbox, Spec};
use crate::store::{self, accounts, status};
use crate::support::files;
use crate::support::sqlite::rows;

/// Marks a directory as the demo's, and so as safe to empty.
const MARK: &str = "# Written by `meetsync demo`. All of the data here is made up.\n";
const PATIENCE: Duration = Duration::from_secs(60);
/// Long enough for the 90 days of `host_activity`.
const COMPANY: CompanySpec = CompanySpec { users: 60, days: 98 };
const QUERY: &str = "SELECT host_email, sum(meetings) AS meetings, \
                     round(sum(meeting_minutes) / 60) AS hours \
                     FROM usage_daily GROUP BY user_id ORDER BY hours DESC LIMIT 5";
const LICENCES: &str = "SELECT coalesce(department, '(none)'), count(*), total(needs_licence = 0)
    FROM host_activity WHERE licence = 'licensed' AND deactivated_at IS NULL
    GROUP BY department ORDER BY 3 DESC, 1";
const SUMMARY: &str = "SELECT u.provider, count(*),
        sum((SELECT count(*) FROM scheduled_meetings WHERE user_id = u.id)),
        sum((SELECT count(*) FROM meeting_history WHERE user_id = u.id)),
        sum((SELECT count(*) FROM participants p JOIN meeting_history h ON h.id = p.meeting_id
        WHERE h.user_id = u.id)),
        sum((SELECT count(*) FROM recordings WHERE user_id = u.id)),
        sum((SELECT count(download_url) FROM recording_files f
        JOIN recordings r ON r.id = f.recording_id WHERE r.user_id = u.id))
    FROM users u GROUP BY u.provider";

#[derive(clap::Args)]
pub struct Args {
    /// Where to leave meetings.db and the report; an earlier demo there is replaced
    #[arg(long, default_value = "meetsync-demo")]
    dir: PathBuf,
    /// Go on running afterwards, so that the pages, links and live commands work
    #[arg(long)]
    keep_running: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Exit> {
    context.logging.set(Log { json: None, level: LevelFilter::WARN });
    let path = prepare(&args.dir)?;
    let spec = Spec {
        bluejeans_users: 7,
        zoom_users: 0,
        webex_users: 3,
        meetings: 5,
        history: 60,
        recordings: 5,
        days: COMPANY.days,
        ..Spec::default()
    };
    let sandbox = Sandbox::start(spec)?;
    let people: Vec<_> =
        sandbox.world().users.iter().map(|user| (user.kind.name(), user.email.clone())).collect();
    sandbox.world().add_company(COMPANY);
    sandbox.world().options.keep_log = false;
    let write_config = |http: &str| {
        let settings = format!(
            "{MARK}\n[storage]\ndir = \".\"\n\n[http]\nlisten = \"127.0.0.1:0\"\n{http}\n{}",
            sandbox::provider_sections(&sandbox, 5000)
        );
        files::replace(&path, settings.as_bytes(), 0o600)
    };
    write_config("")?;

    let mut daemon = Daemon::start(Config::load_file(&path)?).await?;
    let services = daemon.services.clone();
    let config = services.config();
    // Other commands print links to the port that the daemon was given.
    write_config(&format!("public_url = \"{}\"\n", config.http.public_url))?;
    let tour = async {
        let browser = Clients::default().for_url(&sandbox.url().parse()?)?;
        for (provider, email) in &people {
            consent(&browser, &config.http.connect_url(provider), email)
                .await
                .with_context(|| format!("{email} could not connect"))?;
        }
        tokio::time::timeout(PATIENCE, first_sync(&services.store))
            .await
            .context("the first sync did not finish")??;
        summarise(&args, &config, context.json)?;
        if args.keep_running {
            std::future::pending::<()>().await;
        }
        Ok(())
    };
    let result = tokio::select! {
        result = tour => result,
        result = daemon.serve(|| Ok(Config::load_file(&path)?), |_| ()) => result,
    };
    daemon.stop().await;
    result.map(|()| Exit::Done)
}

/// Empties an earlier demo's directory, and refuses any other that holds meetsync's files.
fn prepare(dir: &Path) -> Result<PathBuf> {
    let (storage, config) = (Storage { dir: dir.to_owned() }, dir.join("config.toml"));
    let ours = fs::read_to_string(&config).is_ok_and(|text| text.starts_with(MARK));
    if !ours
        && [&config, &storage.meetings_db(), &storage.private(), &dir.join("report.html")]
            .iter()
            .any(|path| path.exists())
    {
        bail!(UsageError(format!(
            "{} holds files that the demo did not write; name another with --dir",
            dir.display()
        )));
    }
    ensure!(
        instance::running(&storage).is_none(),
        "a demo is still running in {}; stop it, or name another with --dir",
        dir.display()
    );
    for suffix in ["", "-wal", "-shm"] {
        files::remove_if_present(&files::with_suffix(&storage.meetings_db(), suffix))?;
    }
    if storage.private().exists() {
        fs::remove_dir_all(storage.private())?;
    }
    files::create_dir(dir, 0o750).with_context(|| format!("cannot create {}", dir.display()))?;
    Ok(config)
}

/// What a browser does when its user presses Connect, and then Allow.
async fn consent(browser: &reqwest::Client, connect_url: &str, email: &str) -> Result<()> {
    let header = |response: &reqwest::Response, name| {
        anyhow::Ok(
            response
                .headers()
                .get(&name)
                .with_context(|| format!("no {name} header"))?
                .to_str()?
                .to_owned(),
        )
    };
    let started = browser.get(connect_url).send().await?;
    let cookie = header(&started, SET_COOKIE)?;
    let allowed =
        browser.get(header(&started, LOCATION)?).query(&[("sandbox_user", email)]).send().await?;
    let back = browser
        .get(header(&allowed, LOCATION)?)
        .header(COOKIE, cookie.split(';').next().unwrap_or_default());
    back.send().await?.error_for_status().map_err(reqwest::Error::without_url)?;
    Ok(())
}

async fn first_sync(store: &store::Store) -> Result<()> {
    loop {
        let look =
            |db: &_| Ok((accounts::standings(db)?, status::streams(db)?, status::troubles(db)?));
        let (of_accounts, streams, troubles) = store.read(look).await?;
        let errors = of_accounts.iter().filter_map(|(_, error)| error.as_ref());
        if let Some(error) = errors.chain(troubles.iter().map(|trouble| &trouble.error)).next() {
            bail!("the first sync failed: {error}");
        }
        if of_accounts.iter().all(|(is_read, _)| *is_read)
            && streams.iter().all(|stream| stream.backfilling == 0)
        {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

fn summarise(args: &Args, config: &Config, json: bool) -> Result<Exit> {
    let mut db = store::open_read_only(&config.storage)?;
    let (database, page) = (args.dir.join("meetings.db"), args.dir.join("report.html"));
    fs::write(
        &page,
        report::html(&mut db, &Period { from: None, to: None, zone: chrono_tz::UTC })?,
    )?;
    if json {
        return output::json(
            &serde_json::json!({"database": database, "report": page, "url": config.http.public_url, "made_up": true}),
        );
    }
    let cells = |row: &rusqlite::Row| {
        let numbers =
            (1..row.as_ref().column_count()).map(|index| Ok(row.get::<_, f64>(index)?.to_string()));
        [row.get(0)].into_iter().chain(numbers).collect()
    };
    line(
        "The daemon synced a company through its account app, and others who each pressed Connect.",
    )?;
    line("The data is made up, and comes from the built-in sandbox.")?;
    line("")?;
    output::table(
        &["PROVIDER", "USERS", "SCHEDULED", "HELD", "PARTICIPANTS", "RECORDINGS", "LINKS"],
        rows(&db, SUMMARY, [], cells)?,
    )?;
    line("")?;
    output::table(&["BUSIEST HOSTS", "MEETINGS", "HOURS"], rows(&db, QUERY, [], cells)?)?;
    line("")?;
    output::table(&["DEPARTMENT", "LICENCES", "NOT NEEDED"], rows(&db, LICENCES, [], cells)?)?;
    let (database, page, dir) = (database.display(), page.display(), args.dir.display());
    output::document(&format!(
        "\nDatabase: {database}\nReport:   {page}\n\nTry:\n  sqlite3 -readonly -box '{database}' \
         \"{QUERY}\""
    ))?;
    line(format_args!("  meetsync --config '{dir}/config.toml' status"))?;
    line("")?;
    match args.keep_running {
        true => line(format_args!("Still running at {}/ until Ctrl-C.", config.http.public_url)),
        false => line("With --keep-running, the consent page and the download links stay up."),
    }
}
