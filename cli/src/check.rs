//! `isbm check`: the conformance scenarios as a command.

use std::cell::Cell;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use isbm_conformance::{Checker, Error};

use crate::client::connection::{Connection, duration, user_and_password};
use crate::client::failure::{Failure, Result};
use crate::client::print;
use crate::stop::Stop;

#[derive(clap::Args)]
pub struct Args {
    /// Take callbacks on this address, such as 10.0.0.7:0; without it their scenarios are skipped
    #[arg(long, env = "ISBM_CALLBACK_LISTEN", value_name = "ADDRESS")]
    listen: Option<String>,
    /// The URL at which the bus reaches --listen, if not that address itself
    #[arg(long, env = "ISBM_LISTENER_URL", value_name = "URL", requires = "listen")]
    listener_url: Option<String>,
    /// Run only these sections or scenarios, such as 5.4,publication-order
    #[arg(long, env = "ISBM_ONLY", value_name = "SECTION|ID", value_delimiter = ',')]
    only: Vec<String>,
    /// Create the channels under this URI
    #[arg(long, env = "ISBM_CHANNEL_PREFIX", value_name = "URI", default_value = "/isbm-check")]
    channel_prefix: String,
    /// How long a message or a callback may take to arrive
    #[arg(long, env = "ISBM_PATIENCE", value_name = "TIME", default_value = "10s", value_parser = duration)]
    patience: Duration,
    /// List every scenario, and not only those that fail
    #[arg(long, short, env = "ISBM_VERBOSE", value_parser = BoolishValueParser::new())]
    verbose: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> ExitCode {
    check(args).await.unwrap_or_else(Failure::report)
}

fn checker(mut args: Args) -> Result<Checker> {
    if args.connection.digest {
        return Err(Failure::usage("the standard asks for plain passwords, so leave --digest out"));
    }
    let user = args.connection.user.take().filter(|pair| !pair.is_empty());
    let mut checker =
        Checker::new(args.connection.builder()?).channel_prefix(args.channel_prefix).patience(args.patience);
    if let Some(pair) = &user {
        let (name, password) = user_and_password("--user", pair)?;
        checker = checker.password(name, password);
    }
    checker = args.listen.into_iter().fold(checker, Checker::listen);
    checker = args.listener_url.into_iter().fold(checker, Checker::listener_url);
    Ok(args.only.into_iter().fold(checker, Checker::only))
}

async fn check(args: Args) -> Result<ExitCode> {
    let (as_json, verbose) = (args.connection.json, args.verbose);
    let (mut stop, mut stop_again, was_stopped) = (Stop::new(), Stop::new(), Cell::new(false));
    let running = checker(args)?.run_until(async {
        stop.asked().await;
        was_stopped.set(true);
        print::note("stopping once the scenarios under way have deleted their channels");
    });
    let result = tokio::select! {
        result = running => result,
        () = async { stop_again.asked().await; stop_again.asked().await } => {
            return Err(Failure::new("stopped at once; channels may be left under --channel-prefix"));
        }
    };
    let report = result.map_err(|error| match error {
        Error::Provider(error) => error.into(),
        Error::NoScenario(_) => Failure::usage(format!("--only: {error}")),
        _ => Failure::new(error),
    })?;
    let text = match (as_json, verbose) {
        (true, _) => serde_json::to_string(&report).map_err(Failure::new)?,
        (false, true) => format!("{report:#}"),
        (false, false) => report.to_string(),
    };
    match print::line(text.trim_end()) {
        // The verdict stands although nobody reads it.
        Ok(()) | Err(Failure::OutputClosed) => {
            Ok(ExitCode::from(u8::from(!report.passed() || was_stopped.get())))
        }
        Err(failure) => Err(failure),
    }
}
