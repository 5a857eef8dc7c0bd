//! `isbm respond`.

use std::ffi::OsString;
use std::process::Stdio;

use clap::builder::BoolishValueParser;
use isbm_client::{Content, Request, Responder};
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use super::connection::Connection;
use super::failure::{Failure, Result};
use super::{payload, print, reading};
use crate::stop::Stop;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    reading: reading::Args,
    /// When the command fails, drop that request and go on, instead of stopping
    #[arg(long, env = "ISBM_KEEP_GOING", value_parser = BoolishValueParser::new())]
    keep_going: bool,
    /// When the command fails, have the bus keep that request for its administrator, and go on
    #[arg(long, env = "ISBM_SET_ASIDE", requires = "name", value_parser = BoolishValueParser::new())]
    set_aside: bool,
    /// Run up to this many commands at once; they answer in the order in which they finish
    #[arg(long, env = "ISBM_WORKERS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1000))]
    workers: Option<u16>,
    #[command(flatten)]
    output: payload::Reading,
    /// It reads a request from standard input, and its standard output is the response
    #[arg(last = true, required_unless_present = "close")]
    command: Vec<OsString>,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    args.reading
        .run(&args.connection, async |responder: &Responder, stop| args.serve(responder, stop).await)
        .await
}

impl Args {
    async fn serve(&self, responder: &Responder, stop: &mut Stop) -> Result<()> {
        let flag = self.workers.map(|_| "--workers").or(self.set_aside.then_some("--set-aside"));
        if let Some(flag) = flag
            && !responder.supports_batches().await?
        {
            return Err(Failure::new(format!(
                "{flag} needs a provider with the REST routes `receive` and `send`; use --binding rest with our \
                 server, or leave {flag} out"
            )));
        }
        let (until, receive) = (&self.reading.until, || responder.receive());
        let answer = async |request, finished: &mut _| self.answer(responder, request, finished).await;
        match self.workers {
            Some(workers) => until.concurrently(receive, workers.into(), stop, answer).await,
            // One at a time, so that no command starts for a request that has been withdrawn, and a crash repeats only one.
            None => until.in_order(receive, 1, stop, answer).await,
        }
    }

    /// Adds the request to `finished` once it may be acknowledged.
    async fn answer(
        &self,
        responder: &Responder,
        request: Request,
        finished: &mut Vec<Request>,
    ) -> Result<()> {
        let id = request.id.clone();
        let content = match self.pipe(&request).await {
            Err(Failure::Failed(why)) if self.set_aside => {
                print::note(format_args!("setting request {id} aside: {why}"));
                return Ok(request.reject(why).await?);
            }
            Err(Failure::Failed(why)) if self.keep_going => {
                print::note(format_args!("dropping request {id}: {why}"));
                finished.push(request);
                return Ok(());
            }
            Err(Failure::Failed(why)) => {
                let fix = "mend the command, or add --keep-going to drop such requests";
                return Err(Failure::new(format!("request {id} is not answered: {why}; {fix}")));
            }
            result => result?,
        };
        let response = responder.post_response(&id, content).await?;
        finished.push(request);
        let value = json!({"requestMessageId": id, "messageId": response});
        print::result(self.connection.json, value, format_args!("answered {id}"))
    }

    async fn pipe(&self, request: &Request) -> Result<Content> {
        let (program, arguments) =
            self.command.split_first().ok_or_else(|| Failure::usage("give a command after --"))?;
        let name = program.display();
        let mut child = Command::new(program)
            .args(arguments)
            .env("ISBM_REQUEST_ID", request.id.as_str())
            .env("ISBM_REQUEST_TOPIC", request.topics.first().map_or("", |topic| topic.as_str()))
            .env("ISBM_REQUEST_MEDIA_TYPE", request.content.media_type().unwrap_or_default())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            // No request would fare better, so this stops even with --keep-going.
            .map_err(|error| {
                Failure::usage(format!("cannot run {name}: {error}; check the command after --"))
            })?;
        let input = child.stdin.take();
        let feed = async {
            if let Some(mut input) = input {
                // A command need not read its input.
                _ = input.write_all(&super::text::output_bytes(&request.content)).await;
            }
        };
        let ((), output) = tokio::join!(feed, child.wait_with_output());
        let output =
            output.map_err(|error| Failure::new(format!("cannot read the output of {name}: {error}")))?;
        if !output.status.success() {
            return Err(Failure::new(format!("{name} ended with {}", output.status)));
        }
        self.output.content(output.stdout, &format!("the output of {name}"), None)
    }
}
