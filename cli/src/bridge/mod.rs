//! `isbm bridge`: forwards messages from one provider's channels to another's.
//!
//! A route reads a channel on one bus (its near end) and posts on a channel of another (its far end). It notes each
//! post in the state file before it makes it, and removes the message from the near queue only once the far bus has
//! it. Each step works out from the state file what is left to do, so a retry and a restart are the same thing.
//!
//! | modules | job |
//! |---|---|
//! | `config`, `route_config` | the config file, and each route as it describes it |
//! | `state`, `kind` | the state file |
//! | `session`, `awaited`, `route` | a route's sessions, and what its tasks share |
//! | `reader`, `poster`, `transform` | reading in batches, and posting them with any change of content |
//! | `forward`, `responses`, `echo`, `callbacks` | the tasks |
//! | `error`, `retry`, `refused` | what happens when a step fails |

mod awaited;
mod callbacks;
mod config;
mod echo;
mod error;
mod forward;
mod kind;
mod poster;
mod reader;
mod refused;
mod responses;
mod retry;
mod route;
mod route_config;
mod session;
mod state;
mod transform;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::JoinSet;

use self::config::Config;
use self::route::{PostLocks, Route};
use self::route_config::RouteConfig;
use self::state::{SavedSession, State};
use crate::client::failure::{Failure, Result};
use crate::client::print;
use crate::log::{LogArgs, LogFormat, LogLevel, start_log};
use crate::stop::Stop;

/// How long a stop waits for the posts under way. One that is cut off is made again at the next start.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// The TOML file with the buses and the routes between them
    #[arg(long, env = "ISBM_BRIDGE_CONFIG", value_name = "FILE")]
    config: PathBuf,
    /// Check the config, print its routes and exit, without calling a provider
    #[arg(long, conflicts_with = "close_unused")]
    dry_run: bool,
    /// Close the sessions of routes that are no longer in the config, dropping their unread messages, and exit
    #[arg(long)]
    close_unused: bool,
    #[command(flatten)]
    log: LogArgs,
}

pub async fn run(args: Args) -> ExitCode {
    match (bridge(args).await, crate::log_queue::flush()) {
        (Ok(()), _) => ExitCode::SUCCESS,
        (Err(failure), true) => failure.report(),
        // Printing would wait for ever for a reader that has stopped.
        (Err(_), false) => ExitCode::FAILURE,
    }
}

async fn bridge(args: Args) -> Result<()> {
    let config = Config::read(&args.config).map_err(Failure::Usage)?;
    if args.dry_run {
        return config.routes.iter().try_for_each(|route| print::line(format_args!("{route:#}")));
    }
    start_log(
        args.log.log_format.unwrap_or(LogFormat::Text),
        args.log.log_level.unwrap_or(LogLevel::Info),
        false,
    );
    let mut stop = Stop::new();
    let state = Arc::new(State::open(&config.state)?);
    let unused = unused_sessions(&config, &state)?;
    if args.close_unused {
        return close(&config, &state, unused).await;
    }
    for SavedSession { route, bus, .. } in unused {
        tracing::warn!(%route, %bus, "a session is open that the config no longer uses, and its queue may fill; run with --close-unused");
    }
    refused::warn_if_any(&config.refused);

    let (post_locks, mut tasks) = (PostLocks::default(), JoinSet::new());
    let route =
        |route: &RouteConfig| Arc::new(Route::new(route.clone(), &state, &post_locks, &config.refused));
    let routes: Vec<_> = config.routes.iter().map(route).collect();
    if let Some(address) = &config.listen {
        let socket = TcpListener::bind(address).await.map_err(|error| {
            Failure::new(format!("{}: `listen`: cannot listen on {address}: {error}", args.config.display()))
        })?;
        tasks.spawn(callbacks::listen(socket, state.clone(), routes.clone()));
    }
    for route in routes {
        tasks.spawn(responses::run(route.clone(), state.transaction(|tx| tx.awaited(&route.name))?));
        tasks.spawn(forward::run(route.clone()));
        tasks.spawn(echo::watch(route.clone()));
        tasks.spawn(callbacks::forward_expiries(route));
    }
    tokio::select! {
        () = stop.asked() => tracing::info!("stopping; the sessions stay open, and keep queueing"),
        failure = error::first_fatal(&mut tasks) => return Err(failure.into()),
    }
    let _closed = tokio::time::timeout(SHUTDOWN_GRACE, post_locks.lock_all()).await;
    tasks.shutdown().await;
    Ok(())
}

fn unused_sessions(config: &Config, state: &State) -> Result<Vec<SavedSession>> {
    let is_used = |saved: &SavedSession| {
        let is_its = |route: &&RouteConfig| route.to_string() == saved.route;
        config.routes.iter().find(is_its).is_some_and(|route| route.watches || saved.role != kind::WATCH)
    };
    Ok(state.sessions()?.into_iter().filter(|saved| !is_used(saved)).collect())
}

async fn close(config: &Config, state: &State, unused: Vec<SavedSession>) -> Result<()> {
    for SavedSession { route, bus, kind, id, .. } in unused {
        let missing =
            || Failure::usage(format!("put [bus.{bus}] back in the config, to close the session of {route}"));
        let client = &config.buses.get(&bus).ok_or_else(missing)?.client;
        let done = match kind.close(client, &id).await {
            Ok(()) => "closed",
            Err(error) if session::is_gone(&error) => "forgot, as gone or locked,",
            Err(error) => {
                return Err(Failure::new(format!("cannot close the session of {route} on {bus}: {error}")));
            }
        };
        state.forget_session(&bus, &id)?;
        print::line(format_args!("{done} a session of {route} on {bus}"))?;
    }
    Ok(())
}
