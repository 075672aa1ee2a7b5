//! The configured providers. This is the one place that lists them.

use std::sync::Arc;

use super::credentials::Consent;
use super::http::Traffic;
use super::service::Provider;
use super::{bluejeans, webex, zoom};
use crate::config::{Config, UsageError};

/// Gives a provider's client, if the config turns it on.
type Open = fn(&Config, &Arc<Traffic>) -> Result<Option<Arc<dyn Provider>>, UsageError>;

const ALL: &[(&str, Open)] = &[
    (bluejeans::FACTS.name, bluejeans::open),
    (zoom::FACTS.name, zoom::open),
    (webex::FACTS.name, webex::open),
];

#[derive(Clone)]
pub struct Providers {
    all: Vec<Arc<dyn Provider>>,
    pub traffic: Arc<Traffic>,
}

impl Providers {
    /// The provider names that this version knows, configured or not.
    pub fn known() -> Vec<&'static str> {
        ALL.iter().map(|(name, _)| *name).collect()
    }

    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let traffic = Traffic::new(config.sync.concurrency, config.sync.request_timeout);
        let mut all = Vec::new();
        for (_, open) in ALL {
            all.extend(open(config, &traffic)?);
        }
        if all.is_empty() {
            let keys: Vec<_> = ALL.iter().map(|(name, _)| format!("{name}.client_id")).collect();
            let place = match &config.path {
                Some(path) => format!("in {}", path.display()),
                None => "in a config file, which `meetsync init` writes".into(),
            };
            anyhow::bail!(UsageError(format!(
                "no provider is configured; fill in [zoom.account], or set {}, and its \
                 client_secret, {place}",
                keys.join(" or ")
            )));
        }
        Ok(Self { all, traffic })
    }

    /// Applies new secrets and limits to all providers, or to none.
    pub fn reconfigure(&self, config: &Config) -> anyhow::Result<()> {
        let hosts = |providers: &Self| -> Vec<_> {
            providers.iter().map(|p| (p.facts().name, p.policy().origins)).collect()
        };
        anyhow::ensure!(
            hosts(self) == hosts(&Self::new(config)?),
            "adding or removing a provider, or changing its URLs, needs a restart"
        );
        self.traffic.reconfigure(config.sync.concurrency, config.sync.request_timeout);
        Ok(self.iter().try_for_each(|provider| provider.reconfigure(config))?)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<dyn Provider>> {
        self.all.iter()
    }

    pub fn get(&self, name: &str) -> Result<&Arc<dyn Provider>, UsageError> {
        self.iter().find(|provider| provider.facts().name == name).ok_or_else(|| off(name))
    }

    /// The application that this provider's users consent to.
    pub fn consent(&self, name: &str) -> Result<&dyn Consent, UsageError> {
        self.get(name)?.consent().ok_or_else(|| off(name))
    }

    /// The providers that users can consent to, by name.
    pub fn consents(&self) -> impl Iterator<Item = (&'static str, &dyn Consent)> {
        self.iter().filter_map(|provider| Some((provider.facts().name, provider.consent()?)))
    }
}

fn off(name: &str) -> UsageError {
    UsageError(format!("{name} is not configured; set {name}.client_id and {name}.client_secret"))
}
