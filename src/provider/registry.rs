//! The configured providers. This is the one place that lists them.

use std::sync::Arc;

use super::{Provider, Traffic, bluejeans, zoom};
use crate::config::{Config, UsageError};

#[derive(Clone)]
pub struct Providers {
    all: Vec<Arc<dyn Provider>>,
    bluejeans: Option<Arc<bluejeans::Client>>,
    pub traffic: Arc<Traffic>,
}

impl Providers {
    /// The provider names that this version knows, configured or not.
    pub const KNOWN: [&str; 2] = [bluejeans::FACTS.name, zoom::FACTS.name];

    pub fn new(config: &Config) -> anyhow::Result<Self> {
        let traffic = Traffic::new(config.sync.concurrency, config.sync.request_timeout);
        let mut all: Vec<Arc<dyn Provider>> = Vec::new();
        let mut bluejeans = None;
        if let Some(settings) = bluejeans::Settings::from_config(config)? {
            let client = Arc::new(bluejeans::Client::sharing(settings, traffic.clone()));
            all.push(client.clone());
            bluejeans = Some(client);
        }
        if let Some(settings) = zoom::Settings::from_config(config)? {
            all.push(Arc::new(zoom::Client::new(settings, traffic.clone())));
        }
        if all.is_empty() {
            let fix = match &config.path {
                Some(path) => format!("in {}", path.display()),
                None => "in a config file, which `meetsync init` writes".into(),
            };
            anyhow::bail!(UsageError(format!(
                "no provider is configured; set bluejeans.client_id or zoom.client_id, and its \
                 client_secret, {fix}"
            )));
        }
        Ok(Self { all, bluejeans, traffic })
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
        self.iter().find(|provider| provider.facts().name == name).ok_or_else(|| {
            UsageError(format!(
                "{name} is not configured; set {name}.client_id and {name}.client_secret"
            ))
        })
    }

    /// For the calls that only BlueJeans has.
    pub fn bluejeans(&self) -> Option<&Arc<bluejeans::Client>> {
        self.bluejeans.as_ref()
    }
}
