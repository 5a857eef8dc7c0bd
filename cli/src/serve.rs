//! `isbm serve`: flags, logs and signals around the server.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::ValueEnum;
use isbm_server::{Config, Error, Server};

use crate::log::{LogArgs, LogFormat, LogLevel, start_log};
use crate::log_queue;
use crate::stop::{Hangup, Stop};
use crate::store::StoreArgs;

const DEFAULT_ADDRESS: &str = "127.0.0.1:8080";

/// A flag outranks its variable, and that the config file.
#[derive(Clone, clap::Args)]
pub struct Args {
    /// The address to listen on; port 0 takes a free one [default: 127.0.0.1:8080]
    #[arg(long, env = "ISBM_LISTEN", value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    store: StoreArgs,
    /// Encrypt each message in a durable store under a key of its own
    #[arg(long, env = "ISBM_ENCRYPT_MESSAGES", value_parser = clap::builder::BoolishValueParser::new())]
    encrypt_messages: bool,
    /// The administrator's credentials
    #[arg(long, env = "ISBM_ADMIN", value_name = "USER:PASSWORD", hide_env_values = true)]
    admin: Option<String>,
    /// A prefix for the REST routes; SOAP stays at the root
    #[arg(long, env = "ISBM_BASE_PATH", value_name = "/PREFIX")]
    base_path: Option<String>,
    /// The address that callers use, where a proxy stands in front
    #[arg(long, env = "ISBM_PUBLIC_URL", value_name = "URL")]
    public_url: Option<String>,
    /// Serve HTTPS with this certificate chain (PEM, DER or PKCS#12), read again when it changes
    #[arg(long, env = "ISBM_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert, unless that file holds it
    #[arg(long, env = "ISBM_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The password of an encrypted key or a PKCS#12 file
    #[arg(long, env = "ISBM_TLS_KEY_PASSWORD", value_name = "PASSWORD", hide_env_values = true)]
    tls_key_password: Option<String>,
    /// Require of each caller a certificate from an authority in this file
    #[arg(long, env = "ISBM_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Refuse to start unless the settings meet this security level
    #[arg(long, env = "ISBM_SECURITY_LEVEL", value_name = "1-4", value_parser = clap::value_parser!(u8).range(1..=4))]
    security_level: Option<u8>,
    #[command(flatten)]
    log: LogArgs,
    /// A TOML file with any of these settings, and with limits, identities and channels; SIGHUP reads it again
    #[arg(long, env = "ISBM_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the settings and exit, without opening the store or the address
    // It has no variable, since one that was left set would keep the service from ever starting.
    #[arg(long)]
    check: bool,
}

/// Serves until SIGTERM or Ctrl-C.
pub async fn run(args: Args) -> ExitCode {
    let outcome = serve(args).await;
    let log_is_read = log_queue::flush();
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    // Printing would wait for ever for a reader that has stopped.
    if log_is_read {
        eprintln!("error: {error}");
    }
    ExitCode::from(if error.is_configuration() { 2 } else { 1 })
}

async fn serve(args: Args) -> Result<(), Error> {
    // Before anything slow, since an early SIGHUP would end the process.
    let mut hangup = Hangup::new();
    let (config, format, level) = args.read_config()?;
    start_log(format, level, config.command_keys().audit_messages);
    if args.check {
        config.check().await?;
        let _ =
            writeln!(std::io::stdout(), "The settings are valid. The store and the address were not tried.");
        return Ok(());
    }
    // The usual soft limit is 1,024. Where it cannot be raised, the server takes fewer connections and says so.
    #[cfg(unix)]
    let _ = rlimit::increase_nofile_limit(u64::MAX);

    // Before the address is printed, so that whoever reads it may send a signal at once.
    let mut stop = Stop::new();
    let mut server = Server::start_with(config).await?;
    announce(&server, format);
    let keep_reloading = async {
        loop {
            hangup.next().await;
            match args.config {
                Some(_) => server.reload(args.read_config().map(|(config, ..)| config)).await,
                None => {
                    tracing::warn!("SIGHUP changes nothing, since the server was started without --config")
                }
            }
        }
    };
    tokio::select! {
        () = stop.asked() => {}
        () = keep_reloading => {}
    }
    tracing::info!("stopping once the calls in flight are answered");
    tokio::select! {
        () = server.shut_down() => {}
        () = stop.asked() => tracing::warn!("stopping now"),
    }
    Ok(())
}

impl Args {
    /// The file's settings, under those of the flags and variables.
    fn read_config(&self) -> Result<(Config, LogFormat, LogLevel), Error> {
        let file = self.config.as_ref().map_or_else(|| Ok(Config::new()), Config::from_file)?;
        let keys = file.command_keys();
        let format =
            self.log.log_format.or(choice(&file, "log_format", keys.log_format)?).unwrap_or(LogFormat::Text);
        let level =
            self.log.log_level.or(choice(&file, "log_level", keys.log_level)?).unwrap_or(LogLevel::Info);
        Ok((self.clone().apply(file)?, format, level))
    }

    fn apply(self, mut config: Config) -> Result<Config, Error> {
        fn set<T>(config: Config, flag: Option<T>, setter: fn(Config, T) -> Config) -> Config {
            flag.into_iter().fold(config, setter)
        }
        if let Some(pair) = &self.admin {
            // Not left to clap, whose error would repeat the value.
            let pair = pair
                .split_once(':')
                .ok_or_else(|| Config::new().error("--admin", "write it as USER:PASSWORD"))?;
            config = config.admin(pair.0, pair.1);
        }
        let default_address = config.command_keys().listen.is_none().then(|| DEFAULT_ADDRESS.to_owned());
        config = set(config, self.listen.or(default_address), Config::listen);
        config = self.store.apply(config);
        config = set(config, self.encrypt_messages.then_some(true), Config::encrypt_messages);
        config = set(config, self.base_path, Config::base_path);
        config = set(config, self.public_url, Config::public_url);
        config = set(config, self.tls_cert, Config::tls_cert);
        config = set(config, self.tls_key, Config::tls_key);
        config = set(config, self.tls_key_password, Config::tls_key_password);
        config = set(config, self.tls_client_ca, Config::tls_client_ca);
        Ok(set(config, self.security_level, Config::security_level))
    }
}

fn choice<T: ValueEnum>(config: &Config, key: &str, text: Option<&str>) -> Result<Option<T>, Error> {
    let refuse = |_| {
        let names: Vec<_> = T::value_variants()
            .iter()
            .filter_map(|value| Some(value.to_possible_value()?.get_name().to_owned()))
            .collect();
        config.error(key, format!("write one of {}", names.join(", ")))
    };
    text.map(|text| T::from_str(text, true).map_err(refuse)).transpose()
}

fn announce(server: &Server, format: LogFormat) {
    let (url, (store, base_path, level)) = (server.url(), server.summary());
    let text = match format {
        LogFormat::Json => serde_json::json!({ "url": url, "address": server.address(), "store": store, "security_level": level }).to_string(),
        LogFormat::Text => {
            let everywhere = if server.address().ip().is_unspecified() { " and every other address of this machine" } else { "" };
            let caveat = if store == "memory" { " (nothing outlives this process; --store FILE keeps it)" } else { "" };
            format!(
                "ISBM is listening on {url}{everywhere}\n  REST      {url}{base_path}/api\n  SOAP      {url}/ChannelManagementService?wsdl\n  store     {store}{caveat}\n  security  level {level}"
            )
        }
    };
    // A closed standard output is no reason to stop serving.
    let _ = writeln!(std::io::stdout(), "{text}");
}
