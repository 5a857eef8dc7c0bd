//! `isbm replay`: posts the publications and requests of a journal's file again, in order.
//!
//! The file is read twice, so that a bad line is found before anything is posted. As with `isbm publish`, the sessions
//! are saved and stay open, since closing one would expire its messages.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use indicatif::ProgressBar;
use isbm_client::{ChannelUri, Client, Content, MessageId, Post, SessionId, Topic};
use jiff::{Timestamp, civil, tz::TimeZone};
use serde_json::json;

use super::entry::{Entry, MessageType};
use crate::batch_size::BatchSize;
use crate::client::connection::Connection;
use crate::client::failure::{Failure, Result};
use crate::client::print::{self, note};
use crate::client::progress::posting_bar;
use crate::client::state::{SavedSession, StateDir, is_session_lost};
use crate::stop::Stop;

/// A batch ends once its contents have this size.
const BATCH_BYTES: usize = 8 << 20;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// A .jsonl file that `isbm journal` wrote
    file: PathBuf,
    /// Only messages posted at or after this time, such as 2030-01-31T14:00 (UTC unless it has an offset)
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Only messages posted before this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Start at this line of the file
    #[arg(long, value_name = "N", default_value = "1")]
    first_line: u64,
    /// End with this line of the file
    #[arg(long, value_name = "N")]
    last_line: Option<u64>,
    /// Only messages of this channel; repeat it for more
    #[arg(long = "channel", value_name = "URI")]
    channels: Vec<String>,
    /// Only messages with this topic; repeat it for more
    #[arg(long = "topic", value_name = "TOPIC")]
    topics: Vec<String>,
    /// Post on this channel, in place of each message's own
    #[arg(long, value_name = "URI")]
    to: Option<ChannelUri>,
    /// Count the messages, and post nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    state: StateDir,
    #[command(flatten)]
    connection: Connection,
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let in_utc =
        || Some(text.parse::<civil::DateTime>().ok()?.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp());
    text.parse().ok().or_else(in_utc).ok_or("write a time such as 2030-01-31T14:00 or 2030-01-31T14:00+01:00")
}

/// A message that the options have chosen.
struct Chosen {
    line: u64,
    target: Target,
    topics: Vec<Topic>,
    content: Content,
    original_id: Option<String>,
}

/// What a session is needed for.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Target {
    channel: ChannelUri,
    message_type: MessageType,
}

impl Chosen {
    /// Nobody waits for an old response, and only WS-Notification can publish without a topic.
    fn can_be_posted(&self) -> bool {
        self.target.message_type != MessageType::Response && !self.topics.is_empty()
    }
}

pub async fn run(args: Args) -> ExitCode {
    replay(&args).await.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

async fn replay(args: &Args) -> Result<()> {
    let (mut total, mut skipped) = (0, 0);
    for chosen in args.chosen()? {
        *(if chosen?.can_be_posted() { &mut total } else { &mut skipped }) += 1;
    }
    if skipped > 0 {
        note(format_args!("responses and publications without a topic are left out: {skipped}"));
    }
    if args.dry_run {
        return print::result(
            args.connection.json,
            json!({"chosen": total}),
            format_args!("would post {total} messages"),
        );
    }
    if total == 0 {
        return Err(Failure::new(format!("{} has no message to post in that range", args.file.display())));
    }
    let client = args.connection.connect().await?;
    let mut replay =
        Replay { args, client, sessions: HashMap::new(), bar: posting_bar(Some(total)), last_line: None };
    let outcome = replay.post_all(total).await;
    replay.bar.finish_and_clear();
    match (outcome, replay.last_line) {
        (Ok(()), _) => print::result(
            args.connection.json,
            json!({"posted": total}),
            format_args!("posted {total} messages"),
        ),
        (Err(Failure::Failed(why) | Failure::Usage(why)), Some(line)) => Err(Failure::new(format!(
            "{why} (all up to line {line} was posted; go on with --first-line {})",
            line + 1
        ))),
        (failed, _) => failed,
    }
}

impl Args {
    fn chosen(&self) -> Result<impl Iterator<Item = Result<Chosen>>> {
        let name = self.file.display();
        let file =
            File::open(&self.file).map_err(|error| Failure::new(format!("cannot read {name}: {error}")))?;
        if !self.file.is_file() {
            return Err(Failure::usage(format!(
                "{name} is no regular file, and must be read twice; save it first"
            )));
        }
        let lines = BufReader::new(file).split(b'\n').zip(1..);
        let lines = lines.take_while(|(_, line)| self.last_line.is_none_or(|last| *line <= last));
        Ok(lines.filter(|(_, line)| *line >= self.first_line).filter_map(move |(bytes, line)| {
            let chosen = bytes.map_err(|error| error.to_string()).and_then(|bytes| self.choose(line, &bytes));
            let advice = "mend it, or leave it out with --first-line or --last-line";
            chosen
                .map_err(|why| {
                    Failure::new(format!("{name}: line {line} is no journal entry: {why}; {advice}"))
                })
                .transpose()
        }))
    }

    fn choose(&self, line: u64, bytes: &[u8]) -> Result<Option<Chosen>, String> {
        let bytes = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes).trim_ascii();
        if bytes.is_empty() {
            return Ok(None);
        }
        let entry: Entry =
            serde_json::from_slice(bytes).map_err(|error| error.to_string().replace(" line 1 ", " "))?;
        let posted_at = time(&entry.time)?;
        let is_wanted = self.since.is_none_or(|since| since <= posted_at)
            && self.until.is_none_or(|until| posted_at < until)
            && (self.channels.is_empty() || self.channels.contains(&entry.channel))
            && (self.topics.is_empty() || entry.topics.iter().any(|topic| self.topics.contains(topic)));
        if !is_wanted {
            return Ok(None);
        }
        let reason = |fault: isbm_client::Fault| fault.reason().to_owned();
        let channel = self.to.clone().map_or_else(|| entry.channel.parse(), Ok).map_err(reason)?;
        Ok(Some(Chosen {
            line,
            target: Target { channel, message_type: entry.message_type },
            topics: entry.topics.iter().map(Topic::new).collect::<Result<_, _>>().map_err(reason)?,
            content: entry.to_content()?,
            original_id: entry.original_message_id,
        }))
    }
}

struct Replay<'a> {
    args: &'a Args,
    client: Client,
    sessions: HashMap<Target, SessionId>,
    bar: ProgressBar,
    /// The line of the last message that was posted.
    last_line: Option<u64>,
}

impl Replay<'_> {
    /// Stops after `total`, since a running journal adds what is replayed to the very file that is being read.
    async fn post_all(&mut self, total: u64) -> Result<()> {
        let postable =
            self.args.chosen()?.filter(|chosen| chosen.as_ref().map_or(true, Chosen::can_be_posted));
        let (mut rest, mut stop, mut size) =
            (postable.take(total as usize).peekable(), Stop::new(), BatchSize::default());
        while let Some(first) = rest.next().transpose()? {
            let (target, mut bytes, mut batch) = (first.target.clone(), 0, vec![first]);
            while batch.len() < size.get()
                && bytes < BATCH_BYTES
                && let Some(next) =
                    rest.next_if(|next| next.as_ref().is_ok_and(|next| next.target == target)).transpose()?
            {
                bytes += next.content.as_bytes().len();
                batch.push(next);
            }
            let started = Instant::now();
            self.post(&target, &batch).await?;
            size.adapt(batch.len(), started.elapsed());
            // A call is never cut short, so that we can say exactly what was posted.
            if rest.peek().is_some() && futures_util::FutureExt::now_or_never(stop.asked()).is_some() {
                return Err(Failure::new("stopped"));
            }
        }
        Ok(())
    }

    async fn post(&mut self, target: &Target, batch: &[Chosen]) -> Result<()> {
        let known = self.sessions.get(target).cloned();
        let mut session = match known.clone() {
            Some(session) => session,
            None => self.saved_session(target, None).await?,
        };
        let mut result = self.send(target, &session, batch).await;
        if known.is_none() && result.as_ref().is_err_and(is_session_lost) {
            session = self.saved_session(target, Some(&session)).await?;
            result = self.send(target, &session, batch).await;
        }
        self.sessions.insert(target.clone(), session);
        let posted = result.as_ref().map_or_else(|error| error.posted().len(), Vec::len);
        self.bar.inc(posted as u64);
        self.last_line = batch[..posted].last().map(|last| last.line).or(self.last_line);
        result.map(drop).map_err(|error| match (Failure::from(error), batch.get(posted)) {
            (Failure::Failed(why) | Failure::Usage(why), Some(next)) => {
                Failure::new(format!("line {}: {why}", next.line))
            }
            (failure, _) => failure,
        })
    }

    async fn send(
        &self,
        target: &Target,
        session: &SessionId,
        batch: &[Chosen],
    ) -> isbm_client::Result<Vec<MessageId>> {
        fn with_origin<'a>(post: Post<'a>, chosen: &Chosen) -> Post<'a> {
            chosen.original_id.iter().fold(post, Post::original_message_id)
        }
        if target.message_type == MessageType::Publication {
            let publisher = self.client.resume_publisher(session.clone());
            publisher
                .send(
                    batch
                        .iter()
                        .map(|one| with_origin(publisher.publish(&one.topics, one.content.clone()), one)),
                )
                .await
        } else {
            let requester = self.client.resume_requester(session.clone());
            let request = |one: &Chosen| {
                with_origin(requester.post_request(one.topics[0].as_str(), one.content.clone()), one)
            };
            requester.send(batch.iter().map(request)).await
        }
    }

    /// The saved session unless it is the one that was found gone, or else a new one.
    async fn saved_session(
        &self,
        Target { channel, message_type }: &Target,
        gone: Option<&SessionId>,
    ) -> Result<SessionId> {
        let is_publisher = *message_type == MessageType::Publication;
        let role = if is_publisher { "publisher" } else { "replayer" };
        let mut file = self.args.state.session_file(&self.args.connection, role, channel.as_str(), "")?;
        file.lock()?;
        if let Some(saved) = file.load()?.filter(|saved| Some(&saved.session) != gone) {
            return Ok(saved.session);
        }
        let session = match is_publisher {
            true => self.client.publisher(channel.as_str()).await?.id().clone(),
            false => self.client.requester(channel.as_str()).await?.id().clone(),
        };
        file.save(Some(&SavedSession { session: session.clone(), selection: Default::default() }))?;
        Ok(session)
    }
}
