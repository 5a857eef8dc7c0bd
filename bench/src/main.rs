//! The parts of the benchmarks that run in Rust. `bench/run.py` starts them, and each prints one number.

mod batches;
mod decode;
mod filters;
mod link;
mod sdk;
mod validate;

use std::{
    path::PathBuf,
    time::{Duration, Instant},
};

use axum::{Router, body::Bytes, http::StatusCode, routing::post};
use clap::Parser;

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
enum Command {
    /// Serve a bare axum handler that reads a post and answers 201
    Floor { port: u16 },
    /// Seconds for the generated router to take a PostPublication envelope to its handler, and answer
    Decode { envelope: PathBuf },
    /// Seconds for quick-xml to pass over a file
    Scan { file: PathBuf },
    /// Seconds to post a document to sessions that each have this XPath filter, with `b` bound to NAMESPACE
    Filter { document: PathBuf, expression: String, namespace: String, sessions: usize },
    /// Seconds to check a document against an XML Schema
    Validate { schema: PathBuf, document: PathBuf },
    /// Posts a second through the SDK over SOAP, one at a time
    Sdk { url: String, session: String, document: PathBuf, seconds: f64 },
    /// The 99th percentile, in seconds, from a post to its arrival at a long-polling reader, at 1,000 a second
    Latency { url: String, seconds: u32 },
    /// Messages a second that are sent, 1,000 at a time
    Fill {
        #[command(flatten)]
        queue: batches::Queue,
        messages: usize,
    },
    /// Messages a second that are received and acknowledged, 100 at a time
    Drain {
        #[command(flatten)]
        queue: batches::Queue,
        messages: usize,
    },
    /// Messages a second that are sent and received at once, each 100 at a time
    Flow {
        #[command(flatten)]
        queue: batches::Queue,
        messages: usize,
    },
    /// Seconds to acknowledge 100 messages and receive the next 100, as the median of CALLS
    BatchTime {
        #[command(flatten)]
        queue: batches::Queue,
        calls: usize,
        #[arg(long)]
        lease: bool,
    },
    /// Relay connections on loopback from one port to another, with a round trip of so many milliseconds
    Link { port: u16, to_port: u16, milliseconds: u64 },
}

fn main() -> Outcome<()> {
    let command = Command::parse();
    let mut runtime = match command {
        Command::Floor { .. } => tokio::runtime::Builder::new_multi_thread(),
        _ => tokio::runtime::Builder::new_current_thread(),
    };
    println!("{}", runtime.enable_all().build()?.block_on(run(command))?);
    Ok(())
}

async fn run(command: Command) -> Outcome<f64> {
    let read = std::fs::read_to_string;
    match command {
        Command::Floor { port } => {
            let router = Router::new().route("/", post(async |_: Bytes| (StatusCode::CREATED, "{}")));
            axum::serve(tokio::net::TcpListener::bind(("127.0.0.1", port)).await?, router).await?;
            Err("the server stopped".into())
        }
        Command::Decode { envelope } => decode::through_router(read(envelope)?).await,
        Command::Scan { file } => decode::through_quick_xml(read(file)?).await,
        Command::Filter { document, expression, namespace, sessions } => {
            filters::post(read(document)?, &expression, &namespace, sessions).await
        }
        Command::Validate { schema, document } => validate::check(&schema, read(document)?).await,
        Command::Sdk { url, session, document, seconds } => {
            sdk::post_rate(&url, &session, read(document)?, Duration::try_from_secs_f64(seconds)?).await
        }
        Command::Latency { url, seconds } => sdk::latency(&url, seconds).await,
        Command::Fill { queue, messages } => queue.connect().await?.fill(messages).await,
        Command::Drain { queue, messages } => queue.connect().await?.drain(messages).await,
        Command::Flow { queue, messages } => queue.connect().await?.flow(messages).await,
        Command::BatchTime { queue, calls, lease } => {
            queue.connect().await?.batch_time(calls, lease.then_some(Duration::from_secs(60))).await
        }
        Command::Link { port, to_port, milliseconds } => {
            link::relay(port, to_port, Duration::from_millis(milliseconds)).await
        }
    }
}

/// The mean seconds that `work` takes, when it is repeated for `duration`.
async fn mean_seconds(duration: Duration, mut work: impl AsyncFnMut() -> Outcome<()>) -> Outcome<f64> {
    work().await?;
    let (start, mut times) = (Instant::now(), 0);
    while start.elapsed() < duration {
        work().await?;
        times += 1;
    }
    Ok(start.elapsed().as_secs_f64() / f64::from(times))
}
