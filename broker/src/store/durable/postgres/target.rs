//! Which database to connect to, and the making of a connection to it.
//!
//! The aim is that a URL which works with `psql` works here. `url` and `parameters` gather libpq's parameters, and
//! this module turns them into one driver configuration for each host. `docs/storage.md` lists where we differ.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation, TargetSessionAttrs};
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Connection, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::parameters::{Environment, Parameters, user_file};
use super::{passfile, tls, url};
use crate::OpenError;
use crate::store::durable::sql::Failure;

const DEFAULT_PORT: u16 = 5432;
/// Where Linux distributions put PostgreSQL's socket.
const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
/// A firewall that forgets an idle connection would otherwise cost a call its whole timeout.
const MAX_KEEPALIVE_IDLE: Duration = Duration::from_secs(30);

type Connected = (Client, Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>);

pub(super) struct Target {
    /// One configuration for each host, so that each has a timeout of its own.
    hosts: Vec<Config>,
    /// The index of the host that answered last.
    last_host: AtomicUsize,
    tls: MakeRustlsConnect,
    has_warned_of_plain: AtomicBool,
    /// The most connections that this server may have open.
    pub connections: usize,
    /// How long to wait for a reply, a lock or a free connection.
    pub reply_timeout: Duration,
}

impl Target {
    /// Reads the URL, the environment, and the files that they name. It blocks.
    pub fn parse(url: &str) -> Result<Self, OpenError> {
        let environment = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        Self::parse_in(url, &environment).map_err(OpenError::new)
    }

    fn parse_in(url: &str, environment: Environment<'_>) -> Result<Self, String> {
        let mut parameters = url::parse(url)?;
        parameters.add_defaults(environment)?;
        let count = |name, default: u16| match parameters.text(name).map(|text| text.parse()) {
            None => Ok(default),
            Some(Ok(number @ 1..)) => Ok(number),
            Some(_) => Err(parameters.error(name, "must be a number from 1 to 65535")),
        };
        let (mode, tls) = tls::configure(&parameters, environment)?;
        let mut common = common_config(&parameters)?;
        common.ssl_mode(mode);
        Ok(Self {
            hosts: host_configs(&common, &parameters, environment)?,
            last_host: AtomicUsize::new(0),
            tls: MakeRustlsConnect::new(tls),
            has_warned_of_plain: AtomicBool::new(false),
            connections: count("pool_size", 12)?.into(),
            reply_timeout: Duration::from_secs(count("reply_timeout", 5)?.into()),
        })
    }

    /// Tries each host in turn until one takes writes, starting with the one that answered last.
    pub async fn connect(&self) -> Result<Connected, Failure> {
        let (first, mut causes) = (self.last_host.load(Relaxed), Vec::new());
        for (index, host) in self.hosts.iter().enumerate().cycle().skip(first).take(self.hosts.len()) {
            // The driver's own timeout ends at the TCP handshake, which a frozen server still completes.
            let timeout = host.get_connect_timeout().copied().unwrap_or(self.reply_timeout);
            match tokio::time::timeout(timeout, self.connect_to(host)).await {
                Ok(Ok(connected)) => {
                    self.last_host.store(index, Relaxed);
                    return Ok(connected);
                }
                Ok(Err(cause)) => causes.push(cause),
                Err(_) => causes.push("no reply in time".into()),
            }
        }
        Err(Failure::unavailable(causes.join("; ")))
    }

    /// Under `sslmode=prefer`, tries again without TLS if the handshake fails or `pg_hba.conf` refuses TLS.
    async fn connect_to(&self, host: &Config) -> Result<Connected, String> {
        let error = match host.connect(self.tls.clone()).await {
            Ok(connected) => return Ok(connected),
            Err(error) => error,
        };
        // The driver tells its kinds of error apart only by their text.
        let may_be_due_to_tls = error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
            || error.to_string().contains("TLS handshake");
        let cause = Failure::from(error).cause;
        if host.get_ssl_mode() != SslMode::Prefer || !may_be_due_to_tls {
            return Err(cause);
        }
        let mut plain = host.clone();
        let connected =
            plain.ssl_mode(SslMode::Disable).connect(self.tls.clone()).await.map_err(|error| {
                let second = Failure::from(error).cause;
                if second == cause { second } else { format!("{cause}; and without TLS: {second}") }
            })?;
        if !self.has_warned_of_plain.swap(true, Relaxed) {
            tracing::warn!(cause, "connected to PostgreSQL without TLS; sslmode=require would forbid that");
        }
        Ok(connected)
    }
}

/// The settings that all hosts share.
fn common_config(parameters: &Parameters) -> Result<Config, String> {
    if parameters.choice("gssencmode", &["disable", "prefer", "require"])? == Some("require") {
        return Err(parameters.error("gssencmode", "asks for GSSAPI, which is not supported; use TLS"));
    }
    if parameters.text("require_auth").is_some() {
        return Err(
            parameters.error("require_auth", "is not supported; channel_binding=require insists on SCRAM")
        );
    }
    // Whatever is asked for, only a primary is of use. After a failover, that leads to the new one.
    parameters
        .choice("target_session_attrs", &["any", "read-write", "primary", "prefer-standby", "read-only"])?;
    let mut config = Config::new();
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);

    let user = parameters.text("user").or_else(|| whoami::username().ok());
    let user = user.ok_or("the URL names no user, and this process's user has no name")?;
    config.dbname(parameters.text("dbname").unwrap_or_else(|| user.clone())).user(user);
    let application =
        parameters.text("application_name").or_else(|| parameters.text("fallback_application_name"));
    config.application_name(application.as_deref().unwrap_or("isbm"));
    if let Some(options) = parameters.text("options") {
        config.options(options);
    }
    config.channel_binding(
        match parameters.choice("channel_binding", &["disable", "prefer", "require"])? {
            Some("disable") => ChannelBinding::Disable,
            Some("require") => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        },
    );
    if parameters.choice("sslnegotiation", &["postgres", "direct"])? == Some("direct") {
        config.ssl_negotiation(SslNegotiation::Direct);
    }

    // Zero or less stands for the default.
    let positive = |name| {
        Ok::<_, String>(
            parameters
                .integer(name)?
                .and_then(|number| u32::try_from(number).ok())
                .filter(|number| *number > 0),
        )
    };
    let seconds = |name| Ok::<_, String>(positive(name)?.map(|seconds| Duration::from_secs(seconds.into())));
    if let Some(timeout) = seconds("connect_timeout")? {
        config.connect_timeout(timeout);
    }
    if let Some(timeout) = positive("tcp_user_timeout")? {
        // libpq counts milliseconds, and our first release counted seconds. Under a second is of no use to anyone.
        let unit = if timeout < 1_000 { Duration::from_secs } else { Duration::from_millis };
        config.tcp_user_timeout(unit(timeout.into()));
    }
    config.keepalives(parameters.integer("keepalives")? != Some(0));
    config.keepalives_idle(seconds("keepalives_idle")?.unwrap_or(Duration::MAX).min(MAX_KEEPALIVE_IDLE));
    if let Some(interval) = seconds("keepalives_interval")? {
        config.keepalives_interval(interval);
    }
    if let Some(count) = positive("keepalives_count")?.or(positive("keepalives_retries")?) {
        config.keepalives_retries(count);
    }
    Ok(config)
}

/// Pairs up the lists `host`, `hostaddr` and `port`, and finds each host's password.
fn host_configs(
    common: &Config,
    parameters: &Parameters,
    environment: Environment<'_>,
) -> Result<Vec<Config>, String> {
    let [mut names, addresses, ports] = ["host", "hostaddr", "port"].map(|name| parameters.list(name));
    if names.is_empty() && addresses.is_empty() {
        names.push("localhost".into());
        names.extend((cfg!(unix) && ports.len() <= 1).then(|| DEFAULT_SOCKET_FOLDER.into()));
    }
    let count = names.len().max(addresses.len());
    if ![0, count].contains(&names.len())
        || ![0, count].contains(&addresses.len())
        || ![0, 1, count].contains(&ports.len())
    {
        return Err("host, hostaddr and port list different numbers of values".into());
    }
    let passfile = parameters
        .text("passfile")
        .map(Into::into)
        .or_else(|| user_file(environment, ".pgpass", "pgpass.conf"));
    let passfile =
        passfile.filter(|_| parameters.bytes("password").is_none()).and_then(|path| passfile::read(&path));

    let host_config = |index: usize| {
        let item = |list: &[String], index: usize| list.get(index).filter(|item| !item.is_empty()).cloned();
        let port = item(&ports, if ports.len() == 1 { 0 } else { index });
        let port = port.map_or(Ok(DEFAULT_PORT), |port| port.trim().parse());
        let port = port.map_err(|_| parameters.error("port", "must be a number from 1 to 65535"))?;
        let address = item(&addresses, index);
        let name = item(&names, index).or_else(|| address.clone()).unwrap_or_else(|| "localhost".into());
        let mut config = common.clone();
        config.host(&name).port(port);
        if let Some(address) = address {
            config.hostaddr(
                address.parse().map_err(|_| parameters.error("hostaddr", "must be an IP address"))?,
            );
        } else if name.starts_with('/') {
            if parameters.text("requirepeer").is_some() {
                return Err(parameters.error("requirepeer", "is not supported"));
            }
            // PostgreSQL has no TLS on a Unix socket, and libpq ignores `sslmode` there.
            config.ssl_mode(SslMode::Disable);
        }
        let listed = passfile.as_deref().and_then(|file| {
            let host = if name == DEFAULT_SOCKET_FOLDER { "localhost" } else { &name };
            passfile::find(file, [host, &port.to_string(), common.get_dbname()?, common.get_user()?])
        });
        if let Some(password) = parameters.bytes("password").or(listed.as_deref().map(str::as_bytes)) {
            config.password(password);
        }
        Ok(config)
    };
    (0..count).map(host_config).collect()
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::Host;

    use super::*;

    fn hosts(url: &str, variables: &[(&str, &str)]) -> Result<Vec<Config>, String> {
        let environment = |name: &str| {
            variables.iter().find(|(known, _)| *known == name).map(|(_, value)| value.to_string())
        };
        Target::parse_in(url, &environment).map(|target| target.hosts)
    }

    #[test]
    fn the_url_outranks_the_variables_which_fill_in_the_rest() {
        let variables = [("PGHOST", "h"), ("PGPORT", "7"), ("PGUSER", "other"), ("PGSSLMODE", "require")];
        let config = &hosts("postgres://u@", &variables).unwrap()[0];
        assert_eq!((config.get_hosts(), config.get_ports()), (&[Host::Tcp("h".into())][..], &[7][..]));
        assert_eq!((config.get_user(), config.get_dbname()), (Some("u"), Some("u")));
        assert_eq!(config.get_ssl_mode(), SslMode::Require);
        assert!(
            hosts("postgres://u@h", &[("PGSSLMODE", "verify")]).unwrap_err().contains("PGSSLMODE must be")
        );
    }

    #[test]
    fn a_variable_cannot_turn_off_the_check_that_the_urls_root_certificate_asks_for() {
        let error = hosts("postgres://u@h?sslrootcert=absent.pem", &[("PGSSLMODE", "disable")]).unwrap_err();
        assert!(error.contains("absent.pem cannot be read"), "{error}");
    }

    #[cfg(unix)]
    #[test]
    fn without_a_host_it_tries_localhost_and_then_the_usual_socket() {
        let hosts: Vec<_> =
            hosts("postgres://u@/db", &[]).unwrap().iter().map(|it| it.get_hosts()[0].clone()).collect();
        assert_eq!(hosts, [Host::Tcp("localhost".into()), Host::Unix(DEFAULT_SOCKET_FOLDER.into())]);
    }

    #[test]
    fn times_have_libpqs_units() {
        let config = &hosts("postgres://u@h?tcp_user_timeout=9000&connect_timeout=9&keepalives_count=4", &[])
            .unwrap()[0];
        assert_eq!(
            [config.get_tcp_user_timeout(), config.get_connect_timeout()],
            [Some(&Duration::from_secs(9)); 2]
        );
        assert_eq!(config.get_keepalives_retries(), Some(4));
        let released = &hosts("postgres://u@h?tcp_user_timeout=30", &[]).unwrap()[0];
        assert_eq!(released.get_tcp_user_timeout(), Some(&Duration::from_secs(30)));
    }

    #[test]
    fn no_blank_mode_or_older_spelling_weakens_tls() {
        assert!(
            hosts("postgres://u@h?sslmode=", &[("PGSSLMODE", "verify-full")])
                .unwrap_err()
                .contains("sslmode must be")
        );
        let config = &hosts("postgres://u@h?requiressl=1", &[("PGSSLMODE", "disable")]).unwrap()[0];
        assert_eq!(config.get_ssl_mode(), SslMode::Require);
    }
}
