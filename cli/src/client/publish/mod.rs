//! `isbm publish`.
//!
//! Closing a publication session would expire the message, and a new session for each call would
//! pile up on the provider. So one session is saved for each channel and used again.

mod many;

use clap::builder::BoolishValueParser;
use isbm_client::{Client, Content, Expiry, MessageId, Post, Publisher, SessionId, Topic};
use serde_json::json;

use super::connection::{self, Connection};
use super::failure::Result;
use super::payload::Source;
use super::print;
use super::state::{SavedSession, StateDir, is_session_lost};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The channel
    uri: String,
    /// A topic of the publication; repeat it for more
    #[arg(long = "topic", env = "ISBM_TOPIC", value_name = "TOPIC", required = true)]
    topics: Vec<Topic>,
    /// Expire it after this long, such as 10m or P1D, for subscribers that have not read it
    #[arg(long, env = "ISBM_EXPIRY", value_name = "TIME", value_parser = connection::expiry)]
    expiry: Option<Expiry>,
    /// For a forwarded message, its id where it was first posted
    #[arg(long, env = "ISBM_ORIGINAL_ID", value_name = "ID")]
    original_id: Option<String>,
    /// Post each line of the input as a message of its own, and skip blank lines
    #[arg(long, env = "ISBM_LINES", conflicts_with_all = ["original_id", "binary"], value_parser = BoolishValueParser::new())]
    lines: bool,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    state: StateDir,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    if args.lines {
        return many::run(&args).await;
    }
    let content = args.source.read().await?;
    let ids = SavedPublisher::connect(&args).await?.post(&[content]).await??;
    ids.iter().try_for_each(|id| print::result(args.connection.json, json!({"messageId": id}), id))
}

/// The channel's saved publication session.
struct SavedPublisher<'a> {
    args: &'a Args,
    client: Client,
    publisher: Publisher,
    /// Whether this run has opened the session or posted with it. Until then the provider may have lost it long ago.
    has_worked: bool,
}

impl<'a> SavedPublisher<'a> {
    async fn connect(args: &'a Args) -> Result<Self> {
        let client = args.connection.connect().await?;
        let (publisher, has_worked) = args.publisher(&client, None).await?;
        Ok(Self { args, client, publisher, has_worked })
    }

    /// The outer error is for a session that could not be replaced. The inner one can tell what was posted.
    async fn post(&mut self, contents: &[Content]) -> Result<isbm_client::Result<Vec<MessageId>>> {
        let result = self.args.post(&self.publisher, contents).await;
        if std::mem::replace(&mut self.has_worked, true) || !result.as_ref().is_err_and(is_session_lost) {
            return Ok(result);
        }
        (self.publisher, _) = self.args.publisher(&self.client, Some(self.publisher.id())).await?;
        Ok(self.args.post(&self.publisher, contents).await)
    }
}

impl Args {
    /// The saved session unless it is the one that was found gone, or else a new one; and whether it is new.
    async fn publisher(&self, client: &Client, gone: Option<&SessionId>) -> Result<(Publisher, bool)> {
        let mut file = self.state.session_file(&self.connection, "publisher", &self.uri, "")?;
        file.lock()?;
        if let Some(saved) = file.load()?.filter(|saved| Some(&saved.session) != gone) {
            return Ok((client.resume_publisher(saved.session), false));
        }
        let publisher = client.publisher(&self.uri).await?;
        if let Err(failure) =
            file.save(Some(&SavedSession { session: publisher.id().clone(), selection: Default::default() }))
        {
            _ = publisher.close().await;
            return Err(failure);
        }
        Ok((publisher, true))
    }

    async fn post(&self, publisher: &Publisher, contents: &[Content]) -> isbm_client::Result<Vec<MessageId>> {
        let publication = |content: &Content| {
            let post =
                self.expiry.into_iter().fold(publisher.publish(&self.topics, content.clone()), Post::expiry);
            self.original_id.iter().fold(post, Post::original_message_id)
        };
        publisher.send(contents.iter().map(publication)).await
    }
}
