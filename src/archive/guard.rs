//! Where a download may go. A link is the provider's data, so it is not trusted to point at
//! this machine or its network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Result, ensure};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use crate::config::is_loopback;
use crate::provider::Clients;

/// `origins` are the provider's configured hosts. `sent_on` says that the provider itself,
/// having seen our token, redirected to `url`; one on loopback may keep its storage on another port.
pub fn check(url: &Url, origins: &[Url], sent_on: bool) -> Result<()> {
    let mut local = origins.iter().filter(|origin| is_loopback(origin));
    if local.any(|origin| origin.origin() == url.origin() || (sent_on && is_loopback(url))) {
        return Ok(());
    }
    ensure!(url.scheme() == "https", "the link is not https, so it was not followed");
    let public = match url.host() {
        Some(Host::Ipv4(address)) => is_public(address.into()),
        Some(Host::Ipv6(address)) => is_public(address.into()),
        Some(Host::Domain(name)) => {
            name.trim_end_matches('.').rsplit('.').next() != Some("localhost")
        }
        None => false,
    };
    ensure!(public, PRIVATE);
    Ok(())
}

const PRIVATE: &str = "the link points to a private address, so it was not followed";

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let special = matches!(
        address.octets(),
        [0 | 224.., ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]
    );
    !(special
        || address.is_private()
        || address.is_loopback()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let inner = |high: u16, low: u16| is_public_v4((u32::from(high) << 16 | u32::from(low)).into());
    match address.segments() {
        // Mapped, NAT64 and 6to4 addresses carry an IPv4 one.
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => inner(high, low),
        [0x2001, 0 | 0xdb8, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

/// Judges the very addresses that are then connected to, so a name cannot change in between.
struct PublicOnly {
    /// The operator's own proxy may well be private.
    proxies: Vec<String>,
}

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        let is_proxy = self.proxies.iter().any(|proxy| proxy == name.as_str());
        Box::pin(async move {
            let found: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !is_proxy && !found.iter().all(|address| is_public(address.ip())) {
                return Err(PRIVATE.into());
            }
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

/// A download may take any time, so long as it is never silent for `stall`.
pub fn clients(stall: Duration) -> Clients {
    Clients::tuned(move |builder, loopback| {
        let builder = builder.read_timeout(stall);
        if loopback { builder } else { builder.dns_resolver(PublicOnly { proxies: proxy_hosts() }) }
    })
}

fn proxy_hosts() -> Vec<String> {
    let host = |proxy: String| {
        let url =
            Url::parse(&if proxy.contains("://") { proxy } else { format!("http://{proxy}") });
        Some(url.ok()?.host_str()?.to_owned())
    };
    let variables = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
    variables.into_iter().filter_map(|name| host(std::env::var(name).ok()?)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follows(url: &str, origin: &str, sent_on: bool) -> bool {
        check(&url.parse().unwrap(), &[origin.parse().unwrap()], sent_on).is_ok()
    }

    #[test]
    fn only_public_https_is_followed() {
        let real = "https://api.provider.example";
        for url in ["https://cdn.example/a", "https://93.184.216.34/a", "https://[2606:4700::1]/a"]
        {
            assert!(follows(url, real, true), "{url}");
        }
        let private = [
            "10.0.0.1",
            "172.16.0.1",
            "192.168.1.1",
            "169.254.169.254",
            "127.0.0.1",
            "0x7f.1",
            "2130706433",
            "0.0.0.0",
            "100.64.0.1",
            "[::1]",
            "[::]",
            "[fe80::1]",
            "[fd00::1]",
            "[::ffff:10.0.0.1]",
            "[64:ff9b::a00:1]",
            "[2002:a00:1::]",
            "localhost",
            "a.localhost.",
        ];
        for host in private {
            assert!(!follows(&format!("https://{host}/a"), real, true), "{host}");
        }
        for url in ["http://cdn.example/a", "file:///etc/hostname", "ftp://cdn.example/a"] {
            assert!(!follows(url, real, true), "{url}");
        }
    }

    #[test]
    fn loopback_is_followed_only_to_the_configured_provider_or_where_it_sends_us() {
        let local = "http://127.0.0.1:9000";
        assert!(follows("http://127.0.0.1:9000/a", local, false));
        assert!(!follows("http://127.0.0.1:9001/a", local, false));
        assert!(follows("http://127.0.0.1:9001/a", local, true));
        assert!(!follows("https://10.0.0.1/a", local, true));
    }

    #[tokio::test]
    async fn a_name_that_resolves_to_a_private_address_is_refused() {
        let resolved =
            PublicOnly { proxies: Vec::new() }.resolve("localhost".parse().unwrap()).await;
        assert_eq!(resolved.err().map(|error| error.to_string()).as_deref(), Some(PRIVATE));
    }
}
