//! `isbm request`.

use std::time::Duration;

use isbm_client::{Content, Requester, Topic};

use super::connection::{self, Connection};
use super::failure::{Failure, Result};
use super::payload::Source;
use super::print;
use crate::stop::Stop;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The channel
    uri: String,
    /// The request's topic
    #[arg(long, env = "ISBM_TOPIC")]
    topic: Topic,
    /// How many responses to wait for
    #[arg(long, env = "ISBM_COUNT", value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    count: u64,
    /// How long to wait for each response
    #[arg(long, env = "ISBM_WAIT", value_name = "TIME", default_value = "30s", value_parser = connection::duration)]
    wait: Duration,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let content = args.source.read().await?;
    let client = args.connection.connect().await?;
    let mut stop = Stop::new();
    let requester = client.requester(&args.uri).await?;
    let result = tokio::select! {
        result = args.ask(&requester, content) => result,
        () = stop.asked() => Err(Failure::new("stopped before the response came")),
    };
    // This withdraws the request too, if nobody has read it.
    tokio::select! {
        closed = requester.close() => result.and_then(|()| Ok(closed?)),
        () = stop.asked() => result,
    }
}

impl Args {
    async fn ask(&self, requester: &Requester, content: Content) -> Result<()> {
        let mut responses = requester.responses(requester.post_request(&self.topic, content).await?);
        for done in 0..self.count {
            let Ok(Some(response)) = tokio::time::timeout(self.wait, responses.next()).await else {
                let came = if done == 0 {
                    "no response".to_owned()
                } else {
                    format!("only {done} of {} responses", self.count)
                };
                let fix = "check that a responder has this topic, or raise --wait";
                return Err(Failure::new(format!("{came} came within {:?}; {fix}", self.wait)));
            };
            let response = response?;
            print::message(self.connection.json, &response)?;
            response.ack().await?;
        }
        Ok(())
    }
}
