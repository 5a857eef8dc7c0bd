//! `isbm publish`.
//!
//! Closing a publication session would expire the message, and a new session for each call would
//! pile up on the provider. So one session is saved for each channel and used again.

use isbm_client::{Client, Content, Expiry, FaultKind, MessageId, Publisher, SessionId, Topic};
use serde_json::json;

use super::connection::{self, Connection};
use super::failure::Result;
use super::payload::Source;
use super::print;
use super::state::{SavedSession, StateDir};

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
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    state: StateDir,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let content = args.source.read().await?;
    let client = args.connection.connect().await?;
    let (publisher, is_new) = args.publisher(&client, None).await?;
    let id = match args.post(&publisher, &content).await {
        Err(error) if !is_new && error.fault() == Some(FaultKind::Session) && !error.outcome_unknown() => {
            let (publisher, _) = args.publisher(&client, Some(publisher.id())).await?;
            args.post(&publisher, &content).await?
        }
        result => result?,
    };
    print::result(args.connection.json, json!({"messageId": id}), &id)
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

    async fn post(&self, publisher: &Publisher, content: &Content) -> isbm_client::Result<MessageId> {
        let post = self
            .expiry
            .into_iter()
            .fold(publisher.publish(&self.topics, content.clone()), |post, e| post.expiry(e));
        self.original_id.iter().fold(post, |post, id| post.original_message_id(id)).await
    }
}
