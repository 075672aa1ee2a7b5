//! The whole configuration.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use super::dates::date_or_time;
use super::error::Result;
use super::http::Http;
use super::notify::Notify;
use super::postgres::Postgres;
use super::providers::{BlueJeans, Webex, Zoom};
use super::retention::Retention;
use super::schedule::Schedule;
use super::source::{self, Source};
use super::storage::{Archive, Storage};
use super::values::{self, duration};
use crate::model::Timestamp;

pub const DEFAULT_FILES: [&str; 2] = ["config.toml", "/etc/meetsync/config.toml"];

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that was read, if there was one.
    pub path: Option<PathBuf>,
    pub storage: Storage,
    pub http: Http,
    pub bluejeans: BlueJeans,
    pub zoom: Zoom,
    pub webex: Webex,
    pub schedule: Schedule,
    pub sync: SyncSettings,
    pub tokens: TokenSettings,
    pub archive: Archive,
    pub postgres: Postgres,
    pub notify: Notify,
    pub retention: Retention,
    pub log: Log,
}

#[derive(Clone, Debug)]
pub struct SyncSettings {
    pub concurrency: usize,
    pub lookback: Duration,
    pub request_timeout: Duration,
    pub since: Option<Timestamp>,
}

#[derive(Clone, Debug)]
pub struct TokenSettings {
    pub refresh_margin: Duration,
    pub key_file: PathBuf,
}

#[derive(Clone, Copy, Debug)]
pub struct Log {
    /// `None` chooses by whether stderr is a terminal.
    pub json: Option<bool>,
    pub level: LevelFilter,
}

impl Config {
    /// Reads `path`, or the first default file that exists, then the environment.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let defaults = DEFAULT_FILES.map(Path::new);
        let path = path.or_else(|| defaults.into_iter().find(|path| path.exists()));
        Self::read(Source::open(path, source::environment())?)
    }

    /// Reads `path` alone, whatever the environment says.
    pub fn load_file(path: &Path) -> Result<Self> {
        Self::read(Source::open(Some(path), Default::default())?)
    }

    /// Whether users' own grants at this provider can be kept alive.
    pub fn has_provider(&self, name: &str) -> bool {
        let sections = [
            ("bluejeans", &self.bluejeans.credentials),
            ("zoom", &self.zoom.credentials),
            ("webex", &self.webex.credentials),
        ];
        sections.iter().any(|(section, credentials)| *section == name && credentials.is_some())
    }

    /// The id of the whole account that is synced at this provider, if one is.
    pub fn account_id(&self, provider: &str) -> Option<&str> {
        self.zoom.account.as_ref().filter(|_| provider == "zoom").map(|account| account.id.as_str())
    }

    pub fn takes_events(&self, provider: &str) -> bool {
        let of_account =
            self.zoom.account.as_ref().is_some_and(|account| account.webhook_secret.is_set());
        provider == "zoom" && (of_account || self.zoom.webhook_secret.is_set())
    }

    /// How long a grant at this provider may be dead before its user's data is erased.
    pub fn purge_grace(&self, provider: &str) -> Option<Duration> {
        (provider == "zoom" && self.zoom.purge_on_removal).then_some(self.zoom.purge_grace)
    }

    fn read(mut source: Source) -> Result<Self> {
        let config = Self::sections(&mut source)?;
        source.refuse_unknown_keys()?;
        config.http.check_who_may_connect()?;
        Ok(config)
    }

    fn sections(source: &mut Source) -> Result<Self> {
        let storage =
            Storage { dir: source.path("storage.dir")?.unwrap_or(source.resolve("data")) };
        Ok(Self {
            path: source.file(),
            http: Http::read(source)?,
            bluejeans: BlueJeans::read(source)?,
            zoom: Zoom::read(source)?,
            webex: Webex::read(source)?,
            schedule: Schedule::read(source)?,
            sync: SyncSettings {
                concurrency: source.get("sync.concurrency", "32", values::concurrency)?,
                lookback: source.get("sync.lookback", "3d", duration)?,
                request_timeout: source.get("sync.request_timeout", "30s", values::timeout)?,
                since: source.optional("sync.since", date_or_time)?,
            },
            tokens: TokenSettings {
                refresh_margin: source.get("tokens.refresh_margin", "10m", values::timeout)?,
                key_file: source
                    .path("tokens.key_file")?
                    .unwrap_or(storage.private().join("token.key")),
            },
            archive: Archive {
                dir: source.path("archive.dir")?,
                min_free: source.get("archive.min_free", "1GiB", values::size)?,
            },
            postgres: Postgres::read(source)?,
            notify: Notify::read(source)?,
            retention: Retention::read(source)?,
            log: Log {
                json: source.get("log.format", "auto", values::log_format)?,
                level: source.get("log.level", "info", values::log_level)?,
            },
            storage,
        })
    }
}

impl Default for Log {
    fn default() -> Self {
        Self { json: None, level: LevelFilter::INFO }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::example::EXAMPLE;

    #[test]
    fn the_example_documents_every_key_and_shows_the_defaults() {
        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("config.example.toml");
        let mut source = Source::open(None, Default::default()).unwrap();
        let defaults = Config::sections(&mut source).unwrap();
        for key in source.known_keys() {
            let (section, name) = key.rsplit_once('.').unwrap();
            let (_, rest) = EXAMPLE.split_once(&format!("\n[{section}]")).unwrap();
            let body = rest.split("\n[").next().unwrap();
            assert!(body.contains(&format!("{name} = ")), "{key} is not in the example");
        }
        let shown = |c: Config| {
            format!("{:?}", (c.http, c.bluejeans, c.zoom, c.webex, c.schedule, c.sync, c.log))
        };
        assert_eq!(shown(Config::load_file(&example).unwrap()), shown(defaults));
    }
}
