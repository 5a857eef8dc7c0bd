//! The `isbm` command.

mod client;
mod log;
mod serve;
mod stop;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// An OpenO&M ISBM server and client
#[derive(Parser)]
#[command(name = "isbm", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a bus
    Serve(Box<serve::Args>),
    #[command(flatten)]
    Client(Box<client::Command>),
}

#[tokio::main]
async fn main() -> ExitCode {
    match Cli::parse().command {
        Command::Serve(args) => serve::run(*args).await,
        Command::Client(command) => client::run(*command).await,
    }
}
