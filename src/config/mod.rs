//! Loads and validates the settings. `config.example.toml` documents every key.

mod schedule;
mod secret;
mod source;
mod values;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use url::Url;

pub use schedule::Schedule;
pub use secret::{Credentials, prefer_credential};
use source::Source;
pub use values::{date_or_time, duration, is_loopback, provider_url, timezone};

use crate::model::{Timestamp, User};
use crate::support::fingerprint;

pub const EXAMPLE: &str = include_str!("../../config.example.toml");
pub const BLUEJEANS_API: &str = "https://api.bluejeans.com";
pub const BLUEJEANS_AUTHORIZE: &str = "https://bluejeans.com/oauth2/authorize";
pub const BLUEJEANS_READ_SCOPES: [&str; 3] = ["list_meetings", "user_info", "meeting_history"];

/// Bad usage or configuration: the operator must change something. It exits with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

type Result<T> = std::result::Result<T, UsageError>;

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that was read, if there was one.
    pub path: Option<PathBuf>,
    pub storage: Storage,
    pub http: Http,
    pub bluejeans: BlueJeans,
    pub zoom: Zoom,
    pub schedule: Schedule,
    pub sync: SyncSettings,
    pub tokens: TokenSettings,
    pub archive: Archive,
    pub log: Log,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Storage {
    pub dir: PathBuf,
}

#[derive(Clone, Debug)]
pub struct Http {
    pub listen: SocketAddr,
    /// Without a trailing slash.
    pub public_url: String,
    pub allowed_email_domains: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct BlueJeans {
    pub credentials: Option<Credentials>,
    pub api_url: Url,
    pub authorize_url: Url,
    pub app_name: String,
    pub scopes: Vec<String>,
    pub requests_per_second: f64,
}

#[derive(Clone, Debug)]
pub struct Zoom {
    pub credentials: Option<Credentials>,
    pub api_url: Url,
    pub oauth_url: Url,
    pub requests_per_second: f64,
    pub purge_on_removal: bool,
    pub purge_grace: Duration,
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

#[derive(Clone, Debug)]
pub struct Archive {
    pub dir: Option<PathBuf>,
    pub min_free: u64,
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
        let defaults = ["config.toml", "/etc/meetsync/config.toml"].map(Path::new);
        let path = path.or_else(|| defaults.into_iter().find(|path| path.exists()));
        Self::read(Source::open(path, source::environment())?)
    }

    /// Reads `path` alone, whatever the environment says.
    pub fn load_file(path: &Path) -> Result<Self> {
        Self::read(Source::open(Some(path), Default::default())?)
    }

    pub fn has_provider(&self, name: &str) -> bool {
        [&self.bluejeans.credentials, &self.zoom.credentials]
            .into_iter()
            .flatten()
            .any(|credentials| credentials.section == name)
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
            bluejeans: BlueJeans {
                credentials: Credentials::read(source, "bluejeans")?,
                api_url: source.get("bluejeans.api_url", BLUEJEANS_API, provider_url)?,
                authorize_url: source.get(
                    "bluejeans.authorize_url",
                    BLUEJEANS_AUTHORIZE,
                    provider_url,
                )?,
                app_name: source.get("bluejeans.app_name", "meetsync", values::text)?,
                scopes: source.get(
                    "bluejeans.scopes",
                    &BLUEJEANS_READ_SCOPES.join(","),
                    values::scopes,
                )?,
                requests_per_second: source.get(
                    "bluejeans.requests_per_second",
                    "10",
                    values::rate,
                )?,
            },
            zoom: Zoom {
                credentials: Credentials::read(source, "zoom")?,
                api_url: source.get("zoom.api_url", "https://api.zoom.us", provider_url)?,
                oauth_url: source.get("zoom.oauth_url", "https://zoom.us", provider_url)?,
                requests_per_second: source.get("zoom.requests_per_second", "10", values::rate)?,
                purge_on_removal: source.get("zoom.purge_on_removal", "false", values::flag)?,
                purge_grace: source.get("zoom.purge_grace", "7d", duration)?,
            },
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
            log: Log {
                json: source.get("log.format", "auto", values::log_format)?,
                level: source.get("log.level", "info", values::log_level)?,
            },
            storage,
        })
    }
}

impl Storage {
    pub fn meetings_db(&self) -> PathBuf {
        self.dir.join("meetings.db")
    }

    pub fn private(&self) -> PathBuf {
        self.dir.join("private")
    }

    pub fn tokens_db(&self) -> PathBuf {
        self.private().join("tokens.db")
    }

    pub fn lock(&self, name: &str) -> PathBuf {
        self.private().join(format!("{name}.lock"))
    }

    /// Outside `private/`, so that readers can see whether the daemon runs.
    pub fn daemon_lock(&self) -> PathBuf {
        self.dir.join("daemon.lock")
    }
}

impl Archive {
    /// The directory, within the archive, of one user's files. It is named by the provider's id,
    /// since a row's id can go to someone else when `meetings.db` is restored or rebuilt.
    pub fn folder_of(user: &User) -> String {
        let id = &user.source_id;
        let plain = id.len() <= 64
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        format!("{}-{}", user.provider, if plain { id.clone() } else { fingerprint(id) })
    }
}

impl Http {
    fn read(source: &mut Source) -> Result<Self> {
        let listen = source.get("http.listen", "127.0.0.1:8750", values::socket_address)?;
        Ok(Self {
            listen,
            public_url: source.get(
                "http.public_url",
                &format!("http://{listen}"),
                values::public_url,
            )?,
            allowed_email_domains: source.get("http.allowed_email_domains", "", values::domains)?,
        })
    }

    fn check_who_may_connect(&self) -> Result<()> {
        let local = self.listen.ip().is_loopback()
            && Url::parse(&self.public_url).is_ok_and(|url| is_loopback(&url));
        if local || !self.allowed_email_domains.is_empty() {
            return Ok(());
        }
        Err(UsageError(
            "http.allowed_email_domains is required once http.listen or http.public_url is not \
             loopback; list your domains, as in [\"example.com\"], or [\"*\"] for anyone"
                .into(),
        ))
    }

    /// With port 0 the system picks the port, and a default `public_url` follows it.
    pub fn bound_to(&mut self, address: SocketAddr) {
        if self.public_url == format!("http://{}", self.listen) {
            self.public_url = format!("http://{address}");
        }
    }

    /// Whether the owner of this address may connect.
    pub fn allows(&self, email: Option<&str>) -> bool {
        let domain =
            email.and_then(|email| email.rsplit_once('@')).map(|(_, domain)| domain.to_lowercase());
        self.allowed_email_domains.is_empty()
            || self
                .allowed_email_domains
                .iter()
                .any(|allowed| allowed == "*" || Some(allowed) == domain.as_ref())
    }

    pub fn connect_url(&self, provider: &str) -> String {
        format!("{}/connect/{provider}", self.public_url)
    }

    pub fn callback_url(&self, provider: &str) -> String {
        format!("{}/callback/{provider}", self.public_url)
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

    #[test]
    fn the_example_documents_every_key_and_shows_the_defaults() {
        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("config.example.toml");
        let mut source = Source::open(None, Default::default()).unwrap();
        let defaults = Config::sections(&mut source).unwrap();
        for key in source.known_keys() {
            let (section, name) = key.split_once('.').unwrap();
            let (_, rest) = EXAMPLE.split_once(&format!("\n[{section}]")).unwrap();
            let body = rest.split("\n[").next().unwrap();
            assert!(body.contains(&format!("{name} = ")), "{key} is not in the example");
        }
        let shown =
            |c: Config| format!("{:?}", (c.http, c.bluejeans, c.zoom, c.schedule, c.sync, c.log));
        assert_eq!(shown(Config::load_file(&example).unwrap()), shown(defaults));
    }
}
