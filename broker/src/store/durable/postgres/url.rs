//! Reading a `postgres://` URL as libpq does, with its TLS parameters and two of our own.

use std::{collections::HashMap, sync::atomic::AtomicUsize, time::Duration};

use percent_encoding::percent_decode_str;
use tokio_postgres::{
    Config,
    config::{SslMode, TargetSessionAttrs},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::{self, Check};
use crate::OpenError;

/// The parameters that the driver does not know.
const OURS: [&str; 6] = ["sslmode", "sslrootcert", "sslcert", "sslkey", "pool_size", "reply_timeout"];

pub(super) struct Target {
    /// One for each host, so that each has a timeout of its own.
    pub hosts: Vec<Config>,
    pub last_host: AtomicUsize,
    pub tls: MakeRustlsConnect,
    pub connections: usize,
    /// How long to wait for a reply, a lock or a free connection.
    pub patience: Duration,
}

impl Target {
    /// Reads the files that the URL names. No error quotes the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, OpenError> {
        let (base, parameters) = url.split_once('?').unwrap_or((url, ""));
        let (mut ours, mut others) = (HashMap::new(), Vec::new());
        for parameter in parameters.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=').filter(|(name, _)| OURS.contains(name)) {
                Some((name, value)) => drop(ours.insert(name, percent_decode_str(value).decode_utf8_lossy())),
                None => others.push(parameter),
            }
        }
        let text = |name| ours.get(name).map(|value| &**value);
        let number = |name, default: u16| match text(name).map(str::parse) {
            None => Ok(default),
            Some(Ok(number @ 1..)) => Ok(number),
            Some(_) => Err(OpenError::new(format!("the URL's {name} must be a number from 1 to 65535"))),
        };
        let root = text("sslrootcert");
        let (mode, check) =
            match text("sslmode").unwrap_or(if root.is_some() { "verify-full" } else { "prefer" }) {
                "disable" => (SslMode::Disable, Check::Nothing),
                "allow" | "prefer" => (SslMode::Prefer, Check::Nothing),
                "require" if root.is_none() => (SslMode::Require, Check::Nothing),
                "require" | "verify-ca" => (SslMode::Require, Check::Issuer),
                "verify-full" => (SslMode::Require, Check::IssuerAndName),
                _ => {
                    return Err(OpenError::new(
                        "the URL's sslmode must be disable, prefer, require, verify-ca or verify-full",
                    ));
                }
            };
        let tls = tls::config(check, root, text("sslcert"), text("sslkey")).map_err(OpenError::new)?;

        let (start, hosts, database) = split_hosts(base);
        let host_config = |host: &str| {
            let mut config: Config = format!("{start}{host}{database}?{}", others.join("&")).parse().map_err(|error| {
                // The driver's reason names the parameter, which may be a piece of a password with a `?` in it.
                let reason = std::error::Error::source(&error).filter(|_| !parameters.contains('@'));
                OpenError::new(format!(
                    "the URL cannot be read{}. Signs such as @, /, ? and # in a password must be percent-encoded",
                    reason.map(|reason| format!(": {reason}")).unwrap_or_default()
                ))
            })?;
            fill_in(&mut config);
            config.ssl_mode(mode);
            Ok::<_, OpenError>(config)
        };
        Ok(Self {
            hosts: hosts.split(',').map(host_config).collect::<Result<_, _>>()?,
            last_host: AtomicUsize::new(0),
            tls: MakeRustlsConnect::new(tls),
            connections: number("pool_size", 12)?.into(),
            patience: Duration::from_secs(number("reply_timeout", 5)?.into()),
        })
    }
}

/// What comes before the list of hosts, the list, and what follows it.
fn split_hosts(base: &str) -> (&str, &str, &str) {
    let start = base.rfind('@').map(|at| at + 1).or_else(|| base.find("://").map(|at| at + 3)).unwrap_or(0);
    let (before, rest) = base.split_at(start);
    let (hosts, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (before, hosts, after)
}

fn fill_in(config: &mut Config) {
    // A standby is of no use, and after a failover the list leads to the new primary.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        config.host("localhost");
    }
    if config.get_application_name().is_none() {
        config.application_name("isbm");
    }
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    // A firewall that forgets an idle connection would otherwise cost a call its whole timeout.
    config.keepalives_idle(config.get_keepalives_idle().min(Duration::from_secs(30)));
}
