//! Does with NATS JetStream and RabbitMQ what `isbm-bench` does with our bus, each through its own Rust client.
//! `bench/run.py` starts it, and it prints messages a second.

mod jetstream;
mod rabbitmq;

use clap::Parser;

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// How many messages are fetched, or posted, at a time.
const BATCH: usize = 100;
const PAYLOAD: &[u8] = &[b'x'; 1_024];

#[derive(Parser)]
enum Command {
    /// Fill a JetStream stream, and time one consumer that empties it
    JetstreamDrain {
        url: String,
        messages: usize,
        /// Keep the stream in memory, and not in files
        #[arg(long)]
        memory: bool,
    },
    /// Fill a quorum queue at FILL_URL, and time one consumer that empties it at URL
    RabbitmqDrain { fill_url: String, url: String, messages: usize },
    /// Time one publisher with confirms and one consumer on a quorum queue, both at once
    RabbitmqFlow { url: String, messages: usize },
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let (messages, time) = match Command::parse() {
        Command::JetstreamDrain { url, messages, memory } => {
            (messages, jetstream::drain(&url, messages, memory).await?)
        }
        Command::RabbitmqDrain { fill_url, url, messages } => {
            (messages, rabbitmq::drain(&fill_url, &url, messages).await?)
        }
        Command::RabbitmqFlow { url, messages } => (messages, rabbitmq::flow(&url, messages).await?),
    };
    println!("{}", messages as f64 / time.as_secs_f64());
    Ok(())
}
