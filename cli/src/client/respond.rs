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

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    reading: reading::Args,
    /// When the command fails, drop that request and go on, instead of stopping
    #[arg(long, env = "ISBM_KEEP_GOING", value_parser = BoolishValueParser::new())]
    keep_going: bool,
    #[command(flatten)]
    output: payload::Reading,
    /// It reads a request from standard input, and its standard output is the response
    #[arg(last = true, required_unless_present = "close")]
    command: Vec<OsString>,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    args.reading.run::<Responder>(&args.connection, async |request| args.answer(request).await).await
}

impl Args {
    async fn answer(&self, request: Request) -> Result<()> {
        let content = match self.pipe(&request).await {
            Err(Failure::Failed(why)) if self.keep_going => {
                print::note(format_args!("dropping request {}: {why}", request.id));
                return Ok(request.ack().await?);
            }
            Err(Failure::Failed(why)) => {
                let fix = "mend the command, or add --keep-going to drop such requests";
                return Err(Failure::new(format!("request {} is not answered: {why}; {fix}", request.id)));
            }
            result => result?,
        };
        let response = request.respond(content).await?;
        let value = json!({"requestMessageId": request.id, "messageId": response});
        print::result(self.connection.json, value, format_args!("answered {}", request.id))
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
                _ = input.write_all(request.content.as_bytes()).await;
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
