//! The `isbm` command.

mod batch_size;
mod bridge;
mod check;
mod client;
mod completions;
mod journal;
mod log;
mod log_queue;
#[cfg(test)]
mod man_pages;
mod private_files;
mod serve;
mod status;
mod stop;
mod store;
mod validate;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// A post's buffers are often freed on another thread, where the system's allocator is at its slowest.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
    /// Check any bus against the standard
    Check(Box<check::Args>),
    /// Forward messages between buses
    Bridge(bridge::Args),
    /// Check documents against an XML Schema or a JSON Schema, as a bus would
    Validate(validate::Args),
    /// Keep every message of some channels in files
    Journal(Box<journal::Args>),
    /// Post the messages of a journal's file again
    Replay(Box<journal::replay::Args>),
    /// Show the administrator how a bus is doing, and act on it
    Status(Box<status::Args>),
    #[command(flatten)]
    Store(Box<store::Command>),
    /// Print a shell's completion script
    Completions(completions::Args),
}

#[tokio::main]
async fn main() -> ExitCode {
    store::survive_file_size_limit();
    match Cli::parse().command {
        Command::Serve(args) => serve::run(*args).await,
        Command::Client(command) => client::run(*command).await,
        Command::Check(args) => check::run(*args).await,
        Command::Bridge(args) => bridge::run(args).await,
        Command::Validate(args) => validate::run(&args),
        Command::Journal(args) => journal::run(*args).await,
        Command::Replay(args) => journal::replay::run(*args).await,
        Command::Status(args) => status::run(*args).await,
        Command::Store(command) => store::run(*command).await,
        Command::Completions(args) => completions::run(&args, Cli::command()),
    }
}
