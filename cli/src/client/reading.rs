//! What `subscribe` and `respond` share: choosing messages, and a session that is either closed on exit
//! or saved under a name.

use std::time::Duration;

use clap::builder::BoolishValueParser;
use isbm_client::{
    Client, Delivery, FaultKind, Filter, Receive, Request, Responder, SessionId, Subscription,
};

use super::connection::Connection;
use super::consume::StopConditions;
use super::failure::{Failure, Result};
use super::print::note;
use super::state::{SavedSession, Selection, SessionFile, StateDir};
use crate::stop::Stop;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The channel
    uri: String,
    /// A topic to receive; repeat it for more
    #[arg(long = "topic", env = "ISBM_TOPIC", value_name = "TOPIC", required_unless_present = "name")]
    topics: Vec<String>,
    /// Receive only XML that this XPath 1.0 expression matches
    #[arg(long, env = "ISBM_XPATH", value_name = "EXPRESSION")]
    xpath: Vec<String>,
    /// Bind a prefix for --xpath
    #[arg(long = "namespace", env = "ISBM_NAMESPACE", value_name = "PREFIX=URI", value_parser = namespace_binding, requires = "xpath")]
    namespaces: Vec<(String, String)>,
    /// Receive only JSON that this JSONPath expression matches
    #[arg(long, env = "ISBM_JSONPATH", value_name = "EXPRESSION")]
    jsonpath: Vec<String>,
    #[command(flatten)]
    pub until: StopConditions,
    /// Keep the session under this name, so that the next run gets what was posted meanwhile
    #[arg(long, env = "ISBM_NAME")]
    name: Option<String>,
    /// Close the session of --name, and drop its queue
    #[arg(long, env = "ISBM_CLOSE", requires = "name", value_parser = BoolishValueParser::new())]
    pub close: bool,
    #[command(flatten)]
    state: StateDir,
}

fn namespace_binding(text: &str) -> Result<(String, String), &'static str> {
    let (prefix, uri) = text.split_once('=').ok_or("write it as PREFIX=URI")?;
    Ok((prefix.trim().to_owned(), uri.trim().to_owned()))
}

/// A subscription or a responder.
pub trait ReadingSession: Sized {
    const ROLE: &str;
    type Item: 'static;

    async fn open(
        client: &Client,
        uri: &str,
        topics: &[String],
        filters: Vec<Filter>,
    ) -> isbm_client::Result<Self>;
    fn resume(client: &Client, id: SessionId) -> Self;
    fn id(&self) -> &SessionId;
    fn receive(&self) -> Receive<Self::Item>;
    async fn close(&self) -> isbm_client::Result<()>;
}

macro_rules! queue {
    ($handle:ident, $item:ident, $role:literal, $open:ident, $resume:ident) => {
        impl ReadingSession for $handle {
            const ROLE: &str = $role;
            type Item = $item;

            async fn open(
                client: &Client,
                uri: &str,
                topics: &[String],
                filters: Vec<Filter>,
            ) -> isbm_client::Result<Self> {
                filters.into_iter().fold(client.$open(uri, topics), |open, filter| open.filter(filter)).await
            }

            fn resume(client: &Client, id: SessionId) -> Self {
                client.$resume(id)
            }

            fn id(&self) -> &SessionId {
                self.id()
            }

            fn receive(&self) -> Receive<$item> {
                self.receive()
            }

            async fn close(&self) -> isbm_client::Result<()> {
                self.close().await
            }
        }
    };
}
queue!(Subscription, Delivery, "subscription", subscribe, resume_subscription);
queue!(Responder, Request, "responder", responder, resume_responder);

impl Args {
    /// Opens or resumes the session, lets `consume` read it, and then closes it unless it has a name.
    pub async fn run<Q: ReadingSession>(
        &self,
        connection: &Connection,
        consume: impl AsyncFnOnce(&Q, &mut Stop) -> Result<()>,
    ) -> Result<()> {
        let client = connection.connect().await?;
        // The lock lasts for the whole run, since two readers of one queue can lose a message.
        let mut file = self.name.as_ref().map(|name| self.lock_name::<Q>(connection, name)).transpose()?;
        if let Some(file) = file.as_mut().filter(|_| self.close) {
            return self.close_saved::<Q>(&client, file).await;
        }
        let mut stop = Stop::new();
        let (queue, selection) = match &mut file {
            Some(file) => self.resume_or_open::<Q>(&client, file).await?,
            None => (self.open(&client, &self.selection()).await?, self.selection()),
        };
        note(format_args!("listening on {} for {}", self.uri, selection.topics.join(", ")));
        let result = consume(&queue, &mut stop).await;
        if file.is_some() {
            return result;
        }
        tokio::select! {
            closed = queue.close() => result.and_then(|()| Ok(closed?)),
            () = stop.asked() => result,
        }
    }

    fn selection(&self) -> Selection {
        let (xpath, jsonpath, namespaces) =
            (self.xpath.clone(), self.jsonpath.clone(), self.namespaces.clone());
        let mut topics = self.topics.clone();
        topics.sort();
        topics.dedup();
        Selection { topics, xpath, jsonpath, namespaces }
    }

    fn lock_name<Q: ReadingSession>(&self, connection: &Connection, name: &str) -> Result<SessionFile> {
        let file = self.state.session_file(connection, Q::ROLE, &self.uri, name)?;
        let taken =
            || Failure::new(format!("another command is reading {name:?}; stop it, or give another --name"));
        file.try_lock()?.then_some(file).ok_or_else(taken)
    }

    async fn open<Q: ReadingSession>(&self, client: &Client, selection: &Selection) -> Result<Q> {
        let bound = |filter| {
            selection.namespaces.iter().fold(filter, |f: Filter, (prefix, uri)| f.namespace(prefix, uri))
        };
        let filters = selection.xpath.iter().map(Filter::xpath).map(bound);
        let filters = filters.chain(selection.jsonpath.iter().map(Filter::json_path));
        Ok(Q::open(client, &self.uri, &selection.topics, filters.collect()).await?)
    }

    async fn resume_or_open<Q: ReadingSession>(
        &self,
        client: &Client,
        file: &mut SessionFile,
    ) -> Result<(Q, Selection)> {
        let (mut selection, saved) = (self.selection(), file.load()?);
        if let Some(saved) = &saved {
            if selection == Selection::default() {
                selection = saved.selection.clone();
            }
            let queue = Q::resume(client, saved.session.clone());
            match queue.receive().max(1).wait(Duration::ZERO).await {
                Err(error) if error.fault() == Some(FaultKind::Session) => {}
                Err(error) => return Err(error.into()),
                Ok(_) if selection == saved.selection => return Ok((queue, selection)),
                Ok(_) => {
                    return Err(Failure::usage(format!(
                        "this --name has other topics or filters (topics: {}); leave them out, or end it with --close",
                        saved.selection.topics.join(", ")
                    )));
                }
            }
        }
        if selection.topics.is_empty() {
            return Err(Failure::usage(
                "nothing is saved under this --name for this channel; give --topic to start it",
            ));
        }
        let queue: Q = self.open(client, &selection).await?;
        if let Err(failure) =
            file.save(Some(&SavedSession { session: queue.id().clone(), selection: selection.clone() }))
        {
            _ = queue.close().await;
            return Err(failure);
        }
        if saved.is_some() {
            note(
                "warning: the provider no longer has the saved session, so what was posted since its last run is lost",
            );
        }
        Ok((queue, selection))
    }

    async fn close_saved<Q: ReadingSession>(&self, client: &Client, file: &mut SessionFile) -> Result<()> {
        let saved = file
            .load()?
            .ok_or_else(|| Failure::new("nothing is saved under this --name for this channel"))?;
        match Q::resume(client, saved.session).close().await {
            // Wrong credentials look the same, and forgetting the id then would leave the queue growing.
            Err(error) if error.fault() == Some(FaultKind::Session) => _ = client.channel(&self.uri).await?,
            result => result?,
        }
        file.save(None)
    }
}
