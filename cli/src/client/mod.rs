//! The commands that call a provider.

pub(crate) mod certificates;
mod channel;
pub(crate) mod connection;
mod consume;
pub(crate) mod failure;
mod info;
mod lines;
pub(crate) mod payload;
pub(crate) mod print;
pub(crate) mod progress;
mod publish;
mod reading;
mod request;
mod respond;
pub(crate) mod state;
mod subscribe;
pub(crate) mod text;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create, list and delete channels, and change their tokens
    Channel(channel::Args),
    /// Post a publication, or one for each line, from a file or standard input
    Publish(publish::Args),
    /// Print publications as they arrive
    Subscribe(subscribe::Args),
    /// Post a request and print its response
    Request(request::Args),
    /// Answer each request with the output of a command
    Respond(respond::Args),
    /// Show what a bus supports
    Info(info::Args),
}

pub async fn run(command: Command) -> ExitCode {
    let result = match command {
        Command::Channel(args) => channel::run(args).await,
        Command::Publish(args) => publish::run(args).await,
        Command::Subscribe(args) => subscribe::run(args).await,
        Command::Request(args) => request::run(args).await,
        Command::Respond(args) => respond::run(args).await,
        Command::Info(args) => info::run(args).await,
    };
    result.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
