//! The listener, and who may connect through it.

use std::net::SocketAddr;

use url::Url;

use super::error::{Result, UsageError};
use super::source::Source;
use super::values::{self, is_loopback};

#[derive(Clone, Debug)]
pub struct Http {
    pub listen: SocketAddr,
    /// Without a trailing slash.
    pub public_url: String,
    pub allowed_email_domains: Vec<String>,
}

impl Http {
    pub(super) fn read(source: &mut Source) -> Result<Self> {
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

    pub(super) fn check_who_may_connect(&self) -> Result<()> {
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
