//! The actions on set-aside messages, and the counts that only the admin API's extensions give.
//!
//! Release 0.1.0 lacks the extensions. Against it the counts are left out, and the actions say why they fail.

use std::collections::HashMap;

use isbm_api::admin_extensions::rest::admin_extensions::*;
use isbm_api::admin_extensions::rest::types::{
    MessageCounts, Outcome, Selection, SetAsideEntry, SetAsideOptions, Totals,
};
use isbm_wire::http::{CallError, Reply, StatusCode};
use serde_json::json;

use super::{AdminClient, Confirmation, Handle, Paging, answer, tables};
use crate::client::failure::{Failure, Result};
use crate::client::print;

/// The server writes to its store once for each message, so a call with more could time out.
const IDS_PER_CALL: usize = 100;
const ENTRIES_PER_CALL: u32 = 1_000;

/// By handle, the sessions that have leased, set-aside or dropped messages.
pub(super) type Queues = HashMap<String, MessageCounts>;

#[derive(clap::Subcommand)]
pub(super) enum Action {
    /// Set aside the first message of a queue, to free a consumer that keeps failing on it
    SetAside {
        #[command(flatten)]
        session: Handle,
        /// Do so only if this message is still the first
        message_id: Option<String>,
        /// The reason to keep with it
        #[arg(long, env = "ISBM_REASON", value_name = "TEXT")]
        reason: Option<String>,
    },
    /// List a session's set-aside messages, with the reasons
    ListSetAside {
        #[command(flatten)]
        session: Handle,
        #[command(flatten)]
        part: Paging,
    },
    /// Put set-aside messages back, at the end of their queue
    PutBack(Chosen),
    /// Discard set-aside messages
    Discard {
        #[command(flatten)]
        chosen: Chosen,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(clap::Args)]
pub(super) struct Chosen {
    #[command(flatten)]
    session: Handle,
    /// The messages, from `isbm status list-set-aside`
    #[arg(value_name = "MESSAGE_ID", required_unless_present = "all")]
    message_ids: Vec<String>,
    /// All that the session has set aside
    #[arg(long, conflicts_with = "message_ids")]
    all: bool,
}

impl AdminClient {
    /// `None` from a server without the extensions.
    pub(super) async fn totals(&self) -> Result<Option<Totals>> {
        if_served(self.extensions.get_totals(&GetTotalsRequest::new()).await)
    }

    /// The counts of one session, or of all.
    pub(super) async fn queues(&self, handle: Option<&str>) -> Result<Queues> {
        let mut request = ListQueuesRequest::new();
        (request.handles, request.limit) = (handle.map(str::to_owned), Some(u32::MAX));
        let list = if_served(self.extensions.list_queues(&request).await)?;
        Ok(list
            .into_iter()
            .flat_map(|list| list.queues)
            .map(|queue| (queue.handle, queue.messages))
            .collect())
    }

    pub(super) async fn peek_set_aside(&self, handle: String, message_id: String) -> Result<()> {
        self.require_extensions().await?;
        let request = PeekSetAsideRequest::new(handle, message_id);
        self.show(&answer(self.extensions.peek_set_aside(&request).await)?, tables::set_aside_message)
    }

    pub(super) async fn run_on_set_aside(&self, action: Action) -> Result<()> {
        self.require_extensions().await?;
        match action {
            Action::SetAside { session, message_id, reason } => {
                let mut options = SetAsideOptions::new();
                (options.message_id, options.reason) = (message_id, reason);
                let mut request = SetHeadAsideRequest::new(session.handle);
                request.body = Some(options);
                let head = answer(self.extensions.set_head_aside(&request).await)?;
                self.show(&head, |head| format!("set aside {}", head.message_id))
            }
            Action::ListSetAside { session, part } => {
                let messages =
                    self.set_aside_entries(&session.handle, part.limit.unwrap_or(u32::MAX)).await?;
                self.show(&json!({ "messages": messages }), |_| tables::set_aside(&messages))
            }
            Action::PutBack(chosen) => {
                let (handle, ids) = self.resolve(chosen).await?;
                self.dispose(&ids, "put back", async |selection| {
                    answer(self.extensions.put_back(&PutBackRequest::new(handle.clone(), selection)).await)
                })
                .await
            }
            Action::Discard { chosen, confirmation } => {
                let (handle, ids) = self.resolve(chosen).await?;
                let session = tables::introduce(&self.session(&handle).await?);
                confirmation
                    .ask(format_args!("Discard {} of the set-aside messages of {session}?", ids.len()))?;
                self.dispose(&ids, "discarded", async |selection| {
                    answer(self.extensions.discard(&DiscardRequest::new(handle.clone(), selection)).await)
                })
                .await
            }
        }
    }

    async fn require_extensions(&self) -> Result<()> {
        let document = self.extensions.get_extensions_document(&GetExtensionsDocumentRequest::new()).await;
        if_served(document)?.map(drop).ok_or_else(|| {
            Failure::new("this server cannot set messages aside; check --url, or upgrade the server")
        })
    }

    async fn set_aside_entries(&self, handle: &str, limit: u32) -> Result<Vec<SetAsideEntry>> {
        let (mut request, mut entries) = (ListSetAsideRequest::new(handle.to_owned()), Vec::new());
        while let left @ 1.. = limit.saturating_sub(entries.len() as u32) {
            request.limit = Some(left.min(ENTRIES_PER_CALL));
            let part = answer(self.extensions.list_set_aside(&request).await)?;
            entries.extend(part.messages);
            request.after = part.next;
            if request.after.is_none() {
                break;
            }
        }
        Ok(entries)
    }

    /// `--all` lists the messages before any is put back, since a consumer may set them aside again at once.
    async fn resolve(&self, Chosen { session, message_ids, all }: Chosen) -> Result<(String, Vec<String>)> {
        if !all {
            return Ok((session.handle, message_ids));
        }
        let entries = self.set_aside_entries(&session.handle, u32::MAX).await?;
        Ok((session.handle, entries.into_iter().map(|entry| entry.message_id).collect()))
    }

    async fn dispose(
        &self,
        ids: &[String],
        done_in_words: &str,
        call: impl AsyncFn(Selection) -> Result<Outcome>,
    ) -> Result<()> {
        let mut total = Outcome::new(0, Vec::new());
        for some in ids.chunks(IDS_PER_CALL) {
            let outcome = call(Selection::new(some.to_vec())).await?;
            total.done += outcome.done;
            total.not_found.extend(outcome.not_found);
        }
        print::result(self.json, json!(total), format_args!("messages {done_in_words}: {}", total.done))?;
        match &total.not_found[..] {
            [] => Ok(()),
            ids => Err(Failure::new(format!("the session has not set aside {}", ids.join(", ")))),
        }
    }
}

/// For the operations that give a 404 only where the server does not have them.
fn if_served<T, F: std::fmt::Display>(result: Result<Reply<T>, CallError<F>>) -> Result<Option<T>> {
    match result {
        Err(error) if error.status() == Some(StatusCode::NOT_FOUND) => Ok(None),
        other => answer(other).map(Some),
    }
}
