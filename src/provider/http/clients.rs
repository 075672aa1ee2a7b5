//! HTTP clients with our ground rules, each built when first needed.

use parking_lot::Mutex;
use reqwest::{Client, ClientBuilder};
use std::time::Duration;
use url::Url;

use crate::config::is_loopback;
use crate::provider::error::{Error, Result};

type Tune = dyn Fn(ClientBuilder, bool) -> ClientBuilder + Send + Sync;

/// No client follows redirects, which would carry credentials along. Loopback never goes
/// through a proxy named in the environment, and plain HTTP needs no root certificates.
pub struct Clients {
    built: Mutex<[[Option<Client>; 2]; 2]>,
    tune: Box<Tune>,
}

impl Default for Clients {
    fn default() -> Self {
        Self::tuned(|builder, _| builder)
    }
}

impl Clients {
    /// `tune` is also told whether the client is for loopback.
    pub fn tuned(
        tune: impl Fn(ClientBuilder, bool) -> ClientBuilder + Send + Sync + 'static,
    ) -> Self {
        Self { built: Mutex::default(), tune: Box::new(tune) }
    }

    pub fn for_url(&self, url: &Url) -> Result<Client> {
        let (loopback, secure) = (is_loopback(url), url.scheme() == "https");
        let slot = &mut self.built.lock()[usize::from(loopback)][usize::from(secure)];
        if let Some(client) = slot {
            return Ok(client.clone());
        }
        let mut builder = Client::builder()
            .user_agent(concat!("meetsync/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10))
            .pool_idle_timeout(Duration::from_secs(30));
        if loopback {
            builder = builder.no_proxy();
        }
        if loopback && !secure {
            builder = builder.tls_certs_only([]);
        }
        let client = (self.tune)(builder, loopback)
            .build()
            .map_err(|error| Error::local(anyhow::Error::new(error)))?;
        Ok(slot.insert(client).clone())
    }
}
