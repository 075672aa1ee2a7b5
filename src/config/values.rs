//! Parsers for single values. Each error says what to write instead.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tracing::level_filters::LevelFilter;
use url::{Host, Url};

use crate::support::text::closest;

pub const BLUEJEANS_READ_SCOPES: [&str; 3] = ["list_meetings", "user_info", "meeting_history"];
const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

pub fn text(value: &str) -> Result<String> {
    ensure!(!value.contains(char::is_control), "remove the control character or backslash escape");
    Ok(value.to_owned())
}

pub fn flag(value: &str) -> Result<bool> {
    value.to_lowercase().parse().ok().context("write true or false")
}

pub fn duration(value: &str) -> Result<Duration> {
    let parsed = humantime::parse_duration(value).ok().filter(|duration| *duration <= CENTURY);
    parsed.context("write a duration with its unit, such as \"30s\", \"45m\" or \"3d\"")
}

pub fn timeout(value: &str) -> Result<Duration> {
    Some(duration(value)?).filter(|time| !time.is_zero()).context("write a duration above zero")
}

pub fn size(value: &str) -> Result<u64> {
    let size = value.parse::<bytesize::ByteSize>();
    Ok(size.ok().context("write a size, such as \"500MB\" or \"1GiB\"")?.as_u64())
}

pub fn rate(value: &str) -> Result<f64> {
    let rate = value.parse().ok().filter(|rate: &f64| rate.is_finite() && *rate >= 0.01);
    rate.context("write a number of at least 0.01, such as 10")
}

pub fn concurrency(value: &str) -> Result<usize> {
    let count = value.parse().ok().filter(|count| (1..=1024).contains(count));
    count.context("write a whole number from 1 to 1024")
}

pub fn timezone(value: &str) -> Result<chrono_tz::Tz> {
    value.parse().map_err(|_| {
        let guess = closest(value, chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()));
        anyhow!("unknown time zone; write an IANA name such as {}", guess.unwrap_or("Europe/Paris"))
    })
}

pub fn socket_address(value: &str) -> Result<SocketAddr> {
    let address = value.replacen("localhost:", "127.0.0.1:", 1).parse();
    address.ok().context("write an IP address and a port, such as \"127.0.0.1:8750\"")
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

fn web_url(value: &str) -> Result<Url> {
    let url = Url::parse(value).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.context("write a full URL that starts with https://")?;
    ensure!(
        url.username().is_empty() && url.password().is_none(),
        "remove the user and password from the URL"
    );
    ensure!(url.query().is_none() && url.fragment().is_none(), "remove the ? or # part of the URL");
    Ok(url)
}

/// A URL that tokens may be sent to.
pub fn provider_url(value: &str) -> Result<Url> {
    let url = web_url(value)?;
    ensure!(
        url.scheme() == "https" || is_loopback(&url),
        "plain http would expose tokens, so it is allowed only to loopback; use https://"
    );
    Ok(url)
}

pub fn public_url(value: &str) -> Result<String> {
    Ok(web_url(value)?.as_str().trim_end_matches('/').to_owned())
}

pub(super) fn list(value: &str) -> impl Iterator<Item = &str> {
    value.split([',', ' ', '[', ']', '"']).filter(|item| !item.is_empty())
}

pub fn domains(value: &str) -> Result<Vec<String>> {
    let domain = |item: &str| {
        let domain = item.trim_start_matches('@').to_lowercase();
        let plain = domain.chars().all(|c| c.is_alphanumeric() || c == '.' || c == '-');
        ensure!(
            plain || domain == "*",
            "write whole domains, such as \"example.com\", or \"*\" for anyone"
        );
        Ok(domain)
    };
    list(value).map(domain).collect()
}

/// Scopes beyond the documented five are let through, since BlueJeans added more on request.
pub fn scopes(value: &str) -> Result<Vec<String>> {
    let documented =
        [&BLUEJEANS_READ_SCOPES[..], &["modify_meetings", "modify_user_info"]].concat();
    for scope in list(value).filter(|scope| !documented.contains(scope)) {
        if let Some(guess) = documented.iter().find(|known| strsim::levenshtein(known, scope) <= 2)
        {
            bail!("unknown scope; did you mean {guess}?");
        }
    }
    ensure!(
        list(value).any(|scope| scope == "user_info"),
        "add user_info, which tells who connected"
    );
    Ok(list(value).map(str::to_owned).collect())
}

pub fn log_format(value: &str) -> Result<Option<bool>> {
    match value.to_lowercase().as_str() {
        "auto" => Ok(None),
        "json" => Ok(Some(true)),
        "text" => Ok(Some(false)),
        _ => bail!("write \"auto\", \"json\" or \"text\""),
    }
}

pub fn log_level(value: &str) -> Result<LevelFilter> {
    let level = value.parse::<tracing::Level>().map(LevelFilter::from_level);
    level.ok().context("write \"error\", \"warn\", \"info\", \"debug\" or \"trace\"")
}
