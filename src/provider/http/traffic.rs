//! What the requests to all providers share.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, family::Family};
use reqwest::header::ACCEPT;
use reqwest::{Method, RequestBuilder};
use url::Url;

use super::clients::Clients;
use super::gate::Gate;
use crate::provider::error::Result;

pub struct Traffic {
    clients: Clients,
    /// One permit for each request in flight.
    pub(super) slots: Gate,
    timeout: Mutex<Duration>,
    pub requests: Family<[(&'static str, &'static str); 2], Counter>,
}

impl Traffic {
    pub fn new(concurrency: usize, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            clients: Clients::default(),
            slots: Gate::lending(concurrency),
            timeout: Mutex::new(timeout),
            requests: Family::default(),
        })
    }

    pub fn reconfigure(&self, concurrency: usize, timeout: Duration) {
        self.slots.resize(concurrency);
        *self.timeout.lock() = timeout;
    }

    pub fn request(&self, method: Method, url: Url) -> Result<RequestBuilder> {
        let request = self.clients.for_url(&url)?.request(method, url);
        Ok(request.header(ACCEPT, "application/json").timeout(*self.timeout.lock()))
    }
}
