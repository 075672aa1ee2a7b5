//! The server and schema that the settings name. No error from here quotes the URL.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode_str;
use secrecy::ExposeSecret;
use tokio_postgres::config::Host;

use super::tls::{self, Tls};
use crate::config::{Config, UsageError};

/// For the connection, TLS and the login together, unless the URL has a `connect_timeout`.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A silent connection is probed after this long.
const KEEPALIVE: Duration = Duration::from_secs(30);
const EXAMPLE: &str = "postgresql://USER:PASSWORD@HOST/DATABASE";

#[derive(Clone, PartialEq)]
pub struct Target {
    pub(super) server: tokio_postgres::Config,
    pub(super) tls: Tls,
    pub schema: String,
}

impl Target {
    /// `None` if no mirror is set up.
    pub fn of(config: &Config) -> Result<Option<Self>, UsageError> {
        let Some(url) = config.postgres.url.reveal()? else {
            return Ok(None);
        };
        let target = Self::parse(url.expose_secret(), &config.postgres.schema);
        target.map(Some).map_err(|fix| UsageError(format!("postgres.url: {fix}")))
    }

    fn parse(url: &str, schema: &str) -> Result<Self> {
        ensure!(
            url.starts_with("postgresql://") || url.starts_with("postgres://"),
            "write a URL such as {EXAMPLE}"
        );
        // Part of such a password would be taken for the host, which errors name.
        let (login, rest) = url.split_once('@').unwrap_or_default();
        ensure!(
            !rest.contains('@') && !login.contains("password="),
            "write an @ in the user or password as %40"
        );
        let (url, tls_options) = split_off_tls_options(url)?;
        let tls = Tls::new(&tls_options)?;
        let mut server: tokio_postgres::Config = url.parse().map_err(|_| {
            anyhow!(
                "it is malformed, or has an unknown parameter; write {EXAMPLE}, with special \
                 characters percent-encoded"
            )
        })?;
        ensure!(!server.get_hosts().is_empty(), "name the host, as in {EXAMPLE}");
        server.ssl_mode(tls.negotiation());
        server.keepalives_idle(server.get_keepalives_idle().min(KEEPALIVE));
        if server.get_application_name().is_none() {
            server.application_name("meetsync");
        }
        Ok(Self { server, tls, schema: schema.to_owned() })
    }

    pub(super) fn connect_timeout(&self) -> Duration {
        self.server.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT)
    }

    /// The first host and its port, to name in messages.
    pub fn address(&self) -> String {
        let port = self.server.get_ports().first().unwrap_or(&5432);
        match self.server.get_hosts().first() {
            Some(Host::Tcp(name)) => format!("{name}:{port}"),
            Some(Host::Unix(directory)) => format!("{}:{port}", directory.display()),
            None => String::new(),
        }
    }
}

/// tokio-postgres leaves certificates to its caller, and refuses the parameters about them.
fn split_off_tls_options(url: &str) -> Result<(String, HashMap<&str, String>)> {
    let host_start = url.find('@').unwrap_or(0);
    let Some(query_start) = url[host_start..].find('?').map(|offset| host_start + offset) else {
        return Ok((url.to_owned(), HashMap::new()));
    };
    let (mut others, mut tls_options) = (Vec::new(), HashMap::new());
    for parameter in url[query_start + 1..].split('&').filter(|parameter| !parameter.is_empty()) {
        match parameter.split_once('=') {
            Some((name, value)) if tls::PARAMETERS.contains(&name) => {
                let value = percent_decode_str(value).decode_utf8();
                tls_options.insert(name, value.context("a parameter is not UTF-8")?.into_owned());
            }
            _ => others.push(parameter),
        }
    }
    Ok((format!("{}?{}", &url[..query_start], others.join("&")), tls_options))
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::SslMode;

    use super::*;

    #[test]
    fn a_url_gives_the_server_and_whether_tls_is_a_must() {
        for (url, address, mode) in [
            ("postgres://a:b?c@db/x", "db:5432", SslMode::Prefer),
            ("postgresql://a@db:6/x?sslmode=disable", "db:6", SslMode::Disable),
            ("postgresql://db?sslmode=verify-full&connect_timeout=3", "db:5432", SslMode::Require),
            ("postgresql:///x?host=/run/postgresql", "/run/postgresql:5432", SslMode::Prefer),
        ] {
            let target = Target::parse(url, "s").unwrap();
            assert_eq!((target.address().as_str(), target.server.get_ssl_mode()), (address, mode));
        }
    }

    #[test]
    fn a_bad_url_gets_its_fix_and_is_not_quoted() {
        for (url, fix) in [
            ("host=db password=hunter2", "write a URL"),
            ("postgresql://a:x@hunter2@db/x", "%40"),
            ("postgresql://db/x?password=x@hunter2", "%40"),
            ("postgresql://a:hunter2/x", "malformed"),
            ("postgresql://a@db/x?hunter2=1", "unknown parameter"),
            ("postgresql://a@db/x?sslmode=hunter2", "verify-full"),
            ("postgresql://a:hunter2@db/x?sslcert=a.pem", "sslkey"),
            ("postgresql:///x?password=hunter2", "name the host"),
        ] {
            let error = format!("{:#}", Target::parse(url, "s").err().unwrap());
            assert!(error.contains(fix) && !error.contains("hunter2"), "{url}: {error}");
        }
    }
}
