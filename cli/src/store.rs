//! The flags that name a store, and the commands that work on one: `isbm key rotate` and `isbm backup`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use isbm_broker::{OpenError, StoreOptions};
use isbm_server::{Config, Error};

use crate::log::{LogFormat, LogLevel, start_log};

#[derive(Clone, clap::Args)]
pub(crate) struct StoreArgs {
    /// Where to keep channels and messages: memory, an SQLite file or a postgres:// URL [default: memory]
    #[arg(long, env = "ISBM_STORE", hide_env_values = true)]
    store: Option<String>,
    /// The key that protects a durable store; made along with a new store [default: the SQLite file plus .key]
    #[arg(long, env = "ISBM_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Keep the store's key in this PKCS#11 module, in place of a key file
    #[arg(long, env = "ISBM_PKCS11_MODULE", value_name = "LIBRARY")]
    pkcs11_module: Option<PathBuf>,
    /// The label of the module's token
    #[arg(long, env = "ISBM_PKCS11_TOKEN", value_name = "LABEL")]
    pkcs11_token: Option<String>,
    /// The label of the key on that token [default: isbm]
    #[arg(long, env = "ISBM_PKCS11_KEY", value_name = "LABEL")]
    pkcs11_key: Option<String>,
    /// The token's user PIN
    #[arg(long, env = "ISBM_PKCS11_PIN", value_name = "PIN", hide_env_values = true)]
    pkcs11_pin: Option<String>,
}

impl StoreArgs {
    pub(crate) fn apply(self, config: Config) -> Config {
        let config = self.store.into_iter().fold(config, Config::store);
        let config = self.key_file.into_iter().fold(config, Config::key_file);
        config.pkcs11(self.pkcs11_module.as_deref(), self.pkcs11_token, self.pkcs11_key, self.pkcs11_pin)
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Manage the key that protects a store
    #[command(subcommand)]
    Key(KeyCommand),
    /// Copy an SQLite store, even while it is being served
    Backup {
        /// The new file to write. The key is not copied: keep it somewhere else
        copy: PathBuf,
        /// The SQLite file
        #[arg(long, env = "ISBM_STORE", hide_env_values = true, required_unless_present = "config")]
        store: Option<String>,
        /// The server's TOML file, in place of --store
        #[arg(long, env = "ISBM_CONFIG", value_name = "FILE")]
        config: Option<PathBuf>,
    },
}

#[derive(clap::Subcommand)]
pub(crate) enum KeyCommand {
    /// Protect the store with a new key, even while it is being served. Run it again if it was cut off
    Rotate {
        #[command(flatten)]
        store: StoreArgs,
        /// Move from the PKCS#11 module to the key file
        #[arg(long, env = "ISBM_TO_KEY_FILE", value_parser = clap::builder::BoolishValueParser::new())]
        to_key_file: bool,
        /// The server's TOML file, in place of the other flags
        #[arg(long, env = "ISBM_CONFIG", value_name = "FILE")]
        config: Option<PathBuf>,
    },
}

pub(crate) async fn run(command: Command) -> ExitCode {
    start_log(LogFormat::Text, LogLevel::Warn, false);
    let outcome = match command {
        Command::Key(KeyCommand::Rotate { store, to_key_file, config }) => {
            match options(config, |config| store.apply(config)) {
                Ok(options) => Ok(rotate(&options, to_key_file).await),
                Err(error) => Err(error),
            }
        }
        Command::Backup { copy, store, config } => options(config, |config| {
            store.into_iter().fold(config, Config::store)
        })
        .map(|options| {
            options.location.back_up(&copy)?;
            Ok(format!("Wrote {}. Serving it will take the store's key, which is not in it.", copy.display()))
        }),
    };
    let (error, code) = match outcome {
        Ok(Ok(report)) => {
            let _ = writeln!(std::io::stdout(), "{report}");
            return ExitCode::SUCCESS;
        }
        Ok(Err(failure)) => (failure.to_string(), if failure.is_configuration() { 2 } else { 1 }),
        Err(wrong_use) => (wrong_use.to_string(), 2),
    };
    eprintln!("error: {error}");
    ExitCode::from(code)
}

fn options(file: Option<PathBuf>, flags: impl FnOnce(Config) -> Config) -> Result<StoreOptions, Error> {
    flags(file.map_or_else(|| Ok(Config::new()), Config::from_file)?).store_options()
}

async fn rotate(options: &StoreOptions, to_key_file: bool) -> Result<String, OpenError> {
    let rotation = options.rotate_key(to_key_file).await?;
    Ok(format!(
        "The store's key is now {}. The keys of {} message(s) were wrapped anew.\n\
         Back the new key up. Only earlier backups still need the older keys.",
        rotation.key, rotation.messages
    ))
}

/// Makes a write past `ulimit -f` fail as on a full disk. By default its signal would end the process.
pub(crate) fn survive_file_size_limit() {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        // The handler stays for the life of the process.
        let _ = signal(SignalKind::from_raw(libc::SIGXFSZ));
    }
}
