//! The admin API's extensions: leased, set-aside and dropped messages, events and journals. New operations go here, since the
//! released part of the API cannot grow.

use std::collections::HashSet;

use isbm_api::admin_extensions::rest::admin_extensions::*;
use isbm_api::admin_extensions::rest::{documents, types};
use isbm_broker::{AUDIT, Caller, Disposal, Id, SessionStatus};
use isbm_wire::http::{Context, Refusal, StatusCode};
use isbm_wire::rest::{Verbatim, document_at};
use tracing::field;

use super::api::{DEFAULT_LIMIT, paginate, refusal};
use super::snapshot::seconds_between;
use super::{Admin, sessions};

/// The most set-aside messages that one call lists, puts back or discards.
const MAX_MESSAGES: u32 = 1_000;
const DEFAULT_REASON: &str = "The administrator set it aside.";

impl AdminExtensionsService for Admin {
    async fn get_extensions_document(
        &self,
        context: &mut Context,
        _: GetExtensionsDocumentRequest,
    ) -> Result<Verbatim, GetExtensionsDocumentFault> {
        Ok(document_at(documents::ADMIN_EXTENSIONS, &self.app.root_url(context)))
    }

    async fn get_totals(
        &self,
        context: &mut Context,
        _: GetTotalsRequest,
    ) -> Result<types::Totals, GetTotalsFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        let statuses = || snapshot.sessions.iter().map(|(status, _)| status);
        let counts = self.app.broker.counts();
        let mut counters = types::Counters::new(
            counts.full_sessions_closed,
            counts.messages_dropped,
            counts.messages_set_aside,
            counts.posts_refused,
        );
        counters.messages_invalid = Some(counts.messages_invalid);
        let with_dropped = statuses().filter(|status| status.dropped > 0).count() as u64;
        let with_set_aside = statuses().filter(|status| status.set_aside > 0).count() as u64;
        let mut messages = types::MessageCounts::new(0, 0, 0);
        let total = &snapshot.total;
        (messages.leased, messages.set_aside, messages.dropped) =
            (total.leased, total.set_aside, total.dropped);
        let mut totals = types::Totals::new(counters, messages, with_dropped, with_set_aside);
        totals.store_problem = self.app.broker.store_problem().map(|problem| problem.to_string());
        Ok(totals)
    }

    async fn list_queues(
        &self,
        context: &mut Context,
        request: ListQueuesRequest,
    ) -> Result<types::QueueList, ListQueuesFault> {
        let snapshot = self.authorized_snapshot(context).await?;
        let wanted: Option<HashSet<_>> =
            request.handles.as_deref().map(|handles| handles.split(',').map(str::trim).collect());
        let is_listed = |status: &&SessionStatus| {
            status.leased + status.set_aside + status.dropped > 0
                && wanted.as_ref().is_none_or(|wanted| wanted.contains(status.id().handle().as_str()))
        };
        let found: Vec<_> = snapshot.sessions.iter().map(|(status, _)| status).filter(is_listed).collect();
        let queues = paginate(&found, request.offset, request.limit).map(|status| {
            let messages = types::MessageCounts::new(status.dropped, status.leased, status.set_aside);
            types::Queue::new(status.id().handle(), messages)
        });
        Ok(types::QueueList::new(queues.collect(), found.len() as u64))
    }

    async fn list_set_aside(
        &self,
        context: &mut Context,
        request: ListSetAsideRequest,
    ) -> Result<types::SetAsideList, ListSetAsideFault> {
        let (session, _) = self.resolve(context, &request.handle).await?;
        let limit = match request.limit.unwrap_or(DEFAULT_LIMIT) {
            limit @ 1..=MAX_MESSAGES => limit as usize,
            limit => return Err(bad_request(format!("limit is {limit}; give 1 to {MAX_MESSAGES}")).into()),
        };
        let after = request.after.as_deref().map_or(Ok(0), str::parse);
        let after = after.map_err(|_| bad_request("after must be the `next` of an earlier reply"))?;
        // One more than is given, to learn whether there is a next part.
        let mut found = self.app.broker.list_set_aside(session, after, limit + 1).await.map_err(refusal)?;
        let next = (found.len() > limit).then(|| found[limit - 1].position.to_string());
        found.truncate(limit);
        let now = self.app.broker.settings().clock.now();
        let entries = found.into_iter().map(|message| {
            types::SetAsideEntry::new(
                seconds_between(message.posted_at, now),
                message.id.to_string(),
                message.reason,
                seconds_between(message.set_aside_at, now),
                message.topics.iter().map(ToString::to_string).collect(),
            )
        });
        let mut list = types::SetAsideList::new(entries.collect());
        list.next = next;
        Ok(list)
    }

    async fn set_head_aside(
        &self,
        context: &mut Context,
        request: SetHeadAsideRequest,
    ) -> Result<types::SetAsideHead, SetHeadAsideFault> {
        let (session, _) = self.resolve(context, &request.handle).await?;
        let options = request.body.unwrap_or_default();
        let only = options.message_id.map(|text| {
            parse_id(&text).ok_or_else(|| bad_request("messageId is not the id of a message on this bus"))
        });
        let only = only.transpose()?;
        let reason = options.reason.filter(|reason| !reason.trim().is_empty());
        let set_aside = async |_: &Caller| {
            self.app.broker.set_head_aside(session, only, reason.as_deref().unwrap_or(DEFAULT_REASON)).await
        };
        let why_not = match only {
            Some(_) => "That message is not the first in the queue, so nothing was set aside.",
            None => "The queue is empty, so nothing was set aside.",
        };
        let id = self.as_operator(context, set_aside).await?;
        Ok(types::SetAsideHead::new(
            id.ok_or_else(|| Refusal::new(StatusCode::CONFLICT, why_not))?.to_string(),
        ))
    }

    async fn peek_set_aside(
        &self,
        context: &mut Context,
        request: PeekSetAsideRequest,
    ) -> Result<types::Message, PeekSetAsideFault> {
        let (session, channel) = self.resolve(context, &request.handle).await?;
        let missing = || Refusal::new(StatusCode::NOT_FOUND, "The session has not set aside this message.");
        let id = parse_id(&request.message_id).ok_or_else(missing)?;
        let peek = async |_: &Caller| {
            let found = self.app.broker.read_set_aside(session, id).await?;
            tracing::info!(target: AUDIT, event = "set_aside_peeked", ?session, %id, channel = channel.as_ref().map(field::debug));
            Ok(found)
        };
        let delivery = self.as_operator(context, peek).await?.ok_or_else(missing)?;
        let shown = sessions::describe_head(delivery, self.app.broker.settings().clock.now());
        let mut message = types::Message::new(
            shown.age_seconds,
            shown.base64,
            shown.content,
            shown.message_id,
            shown.size_bytes,
            shown.topics,
            shown.truncated,
        );
        message.media_type = shown.media_type;
        message.original_message_id = shown.original_message_id;
        message.request_message_id = shown.request_message_id;
        Ok(message)
    }

    async fn put_back(
        &self,
        context: &mut Context,
        request: PutBackRequest,
    ) -> Result<types::Outcome, PutBackFault> {
        Ok(self.dispose(context, &request.handle, request.body, Disposal::PutBack).await?)
    }

    async fn discard(
        &self,
        context: &mut Context,
        request: DiscardRequest,
    ) -> Result<types::Outcome, DiscardFault> {
        Ok(self.dispose(context, &request.handle, request.body, Disposal::Discard).await?)
    }

    async fn list_events(
        &self,
        context: &mut Context,
        _: ListEventsRequest,
    ) -> Result<types::EventList, ListEventsFault> {
        self.require_administrator(context).await?;
        let now = self.app.broker.settings().clock.now();
        let events = self.app.broker.recent_events().into_iter().map(|event| {
            let (age, topics) =
                (seconds_between(event.time, now), event.topics.iter().map(ToString::to_string).collect());
            let mut shown =
                types::Event::new(age, event.count, event.kind.name().to_owned(), event.reason, topics);
            shown.channel = event.channel.map(|uri| uri.to_string());
            (shown.message_id, shown.session) = (event.message.map(|id| id.to_string()), event.session);
            shown
        });
        Ok(types::EventList::new(events.collect()))
    }

    async fn open_journal(
        &self,
        context: &mut Context,
        request: OpenJournalRequest,
    ) -> Result<types::JournalSession, OpenJournalFault> {
        Ok(self.journal_session(context, request.body).await?)
    }

    async fn receive_journal(
        &self,
        context: &mut Context,
        request: ReceiveJournalRequest,
    ) -> Result<types::JournalBatch, ReceiveJournalFault> {
        Ok(self.journal_batch(context, &request.session_id, request.body).await?)
    }
}

impl Admin {
    async fn dispose(
        &self,
        context: &mut Context,
        handle: &str,
        selection: types::Selection,
        disposal: Disposal,
    ) -> Result<types::Outcome, Refusal> {
        let (session, _) = self.resolve(context, handle).await?;
        let count = selection.message_ids.len();
        if !(1..=MAX_MESSAGES as usize).contains(&count) {
            return Err(bad_request(format!("messageIds has {count} entries; give 1 to {MAX_MESSAGES}")));
        }
        let mut outcome = types::Outcome::new(0, Vec::new());
        let dispose_each = async |_: &Caller| {
            for text in selection.message_ids {
                match parse_id(&text) {
                    Some(id) if self.app.broker.dispose(session, id, disposal).await? => outcome.done += 1,
                    _ => outcome.not_found.push(text),
                }
            }
            Ok(())
        };
        match self.as_operator(context, dispose_each).await {
            Ok(()) => Ok(outcome),
            // The store's own words would say that nothing was changed.
            Err(refusal) if outcome.done > 0 => Err(Refusal::new(
                refusal.status(),
                format!("The call failed after {} of the {count} messages. A repeat is safe.", outcome.done),
            )),
            Err(refusal) => Err(refusal),
        }
    }
}

fn parse_id(text: &str) -> Option<Id> {
    Id::parse(&text.trim().to_ascii_lowercase())
}

fn bad_request(reason: impl Into<String>) -> Refusal {
    Refusal::new(StatusCode::BAD_REQUEST, reason.into())
}
