//! Decides which addresses the server may call.
//!
//! Anyone who opens a session chooses a listener URL, and could use it to reach services that only the server
//! can reach (server-side request forgery). So link-local, multicast and unspecified addresses are refused by
//! default, and loopback is refused unless the server itself listens only there. The config's `allow` and
//! `deny` ranges override those defaults.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use url::{Host, Url};

/// A cloud's instance metadata lives here, in what is otherwise a private range.
const METADATA_V6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254);

const DENIED: &str = "in a range that `callbacks.deny` lists";

#[derive(Clone)]
pub(super) struct AddressPolicy {
    pub allow: Vec<IpNet>,
    pub deny: Vec<IpNet>,
    pub loopback: bool,
    pub https_only: bool,
}

impl AddressPolicy {
    /// The narrowest configured range that covers the address decides, and `deny` wins a tie. The error
    /// completes the sentence "the address is …".
    pub fn check_address(&self, given: IpAddr) -> Result<(), &'static str> {
        let address = embedded_v4(given).map_or(given, IpAddr::V4);
        let narrowest = |ranges: &[IpNet]| {
            let covering = ranges.iter().filter(|range| range.contains(&address) || range.contains(&given));
            covering.map(|range| range.max_prefix_len() - range.prefix_len()).min()
        };
        match (narrowest(&self.allow), narrowest(&self.deny)) {
            (Some(allow), Some(deny)) if allow < deny => return Ok(()),
            (_, Some(_)) => return Err(DENIED),
            (Some(_), None) => return Ok(()),
            (None, None) => {}
        }
        let (unspecified, link_local, broadcast) = match address {
            IpAddr::V4(v4) => (v4.octets()[0] == 0, v4.is_link_local(), v4.is_broadcast()),
            IpAddr::V6(v6) => (v6.is_unspecified(), v6.is_unicast_link_local() || v6 == METADATA_V6, false),
        };
        let refused = [
            (unspecified, "unspecified"),
            (link_local, "link-local"),
            (broadcast || address.is_multicast(), "multicast"),
            (
                address.is_loopback() && !self.loopback,
                "loopback, which `callbacks.allow` must list on a server that others can reach",
            ),
        ];
        refused.into_iter().find(|(applies, _)| *applies).map_or(Ok(()), |(_, what)| Err(what))
    }

    fn denies_everything(&self) -> bool {
        let denies_all =
            |v4: bool| self.deny.iter().any(|range| range.prefix_len() == 0 && range.addr().is_ipv4() == v4);
        self.allow.is_empty() && denies_all(true) && denies_all(false)
    }

    /// Checks all that the URL itself shows. A name's addresses are checked on each connection.
    pub fn check_url(&self, text: &str) -> Result<Url, String> {
        let url = Url::parse(text.trim()).map_err(|error| format!("is not an absolute URL ({error})"))?;
        match url.scheme() {
            "https" => {}
            "http" if !self.https_only => {}
            _ if self.https_only => return Err("must start with https:// on this server".to_owned()),
            _ => return Err("must start with http:// or https://".to_owned()),
        }
        let checked = match url.host() {
            Some(Host::Ipv4(address)) => self.check_address(address.into()),
            Some(Host::Ipv6(address)) => self.check_address(address.into()),
            Some(Host::Domain("localhost" | "localhost.")) => self
                .check_address(Ipv6Addr::LOCALHOST.into())
                .or(self.check_address(Ipv4Addr::LOCALHOST.into())),
            // If every address is denied, do not even send a DNS query for the name.
            _ if self.denies_everything() => Err(DENIED),
            _ => Ok(()),
        };
        checked.map(|()| url).map_err(|what| format!("is refused: its address is {what}"))
    }
}

/// The IPv4 address that an IPv4-mapped, IPv4-compatible, NAT64 or 6to4 address leads to.
fn embedded_v4(address: IpAddr) -> Option<Ipv4Addr> {
    let IpAddr::V6(v6) = address else { return None };
    let (high, low) = match v6.segments() {
        [0, 0, 0, 0, 0, 0, 0, 0 | 1] => return None,
        [0, 0, 0, 0, 0, 0 | 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => (high, low),
        _ => return None,
    };
    Some((u32::from(high) << 16 | u32::from(low)).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(loopback: bool, allow: &[&str], deny: &[&str]) -> AddressPolicy {
        let ranges = |list: &[&str]| list.iter().map(|range| range.parse().unwrap()).collect();
        AddressPolicy { allow: ranges(allow), deny: ranges(deny), loopback, https_only: false }
    }

    fn allows(policy: &AddressPolicy, host: &str) -> bool {
        policy.check_url(&format!("http://{host}:8/x")).is_ok()
    }

    #[test]
    fn by_default_private_and_public_addresses_pass_and_special_ones_do_not() {
        let policy = policy(true, &[], &[]);
        for host in [
            "10.1.2.3",
            "172.16.0.1",
            "192.168.0.9",
            "192.0.2.1",
            "[fd12::1]",
            "[::ffff:10.0.0.1]",
            "mes.example",
        ] {
            assert!(allows(&policy, host), "{host}");
        }
        for host in [
            "169.254.0.7",
            "0xA9FE0007",
            "[::ffff:169.254.0.7]",
            "[::169.254.0.7]",
            "[64:ff9b::a9fe:7]",
            "[2002:a9fe:7::]",
            "[fe80::1]",
            "0.0.0.0",
            "0",
            "0.1.2.3",
            "[::]",
            "[::ffff:0:0]",
            "224.0.0.1",
            "[ff02::1]",
            "255.255.255.255",
        ] {
            assert!(!allows(&policy, host), "{host}");
        }
        assert!(policy.check_address(METADATA_V6.into()).is_err());
    }

    #[test]
    fn loopback_passes_only_while_we_listen_on_it_or_it_is_listed() {
        for host in
            ["127.0.0.1", "127.9.9.9", "127.1", "2130706433", "[::1]", "[::ffff:127.0.0.1]", "LOCALHOST"]
        {
            assert!(allows(&policy(true, &[], &[]), host), "{host}");
            assert!(!allows(&policy(false, &[], &[]), host), "{host}");
            assert!(allows(&policy(false, &["127.0.0.0/8", "::1/128"], &[]), host), "{host}");
        }
    }

    #[test]
    fn the_narrowest_range_decides_and_deny_wins_a_tie() {
        let policy =
            policy(true, &["10.0.0.0/8", "192.168.0.0/16"], &["0.0.0.0/0", "10.9.0.0/16", "192.168.0.0/16"]);
        let verdicts = ["10.1.0.1", "10.9.0.1", "[::ffff:10.9.0.1]", "192.168.1.1", "192.0.2.1"]
            .map(|host| allows(&policy, host));
        assert_eq!(verdicts, [true, false, false, false, false]);
    }

    #[test]
    fn denying_every_address_refuses_names_too() {
        assert!(!allows(&policy(true, &[], &["0.0.0.0/0", "::/0"]), "mes.example"));
        assert!(allows(&policy(true, &["10.0.0.0/8"], &["0.0.0.0/0", "::/0"]), "mes.example"));
    }

    #[test]
    fn only_http_and_https_are_called() {
        let mut policy = policy(true, &[], &[]);
        for url in ["ftp://mes.example/", "file:///x", "mes.example/hook", "http://"] {
            assert!(policy.check_url(url).is_err(), "{url}");
        }
        policy.https_only = true;
        assert!(
            policy.check_url("http://mes.example/").is_err()
                && policy.check_url("https://mes.example/").is_ok()
        );
    }
}
