//! Calls the `receive` and `send` routes.

use std::time::Duration;

use isbm_api::extensions::rest::batch::{BatchClient, ReceiveRequest, SendRequest};
use isbm_api::extensions::rest::types;
use isbm_api::wire::http::{CallError, Reply};
use isbm_api::wire::rest;
use isbm_model::convert::extensions::{self as convert, BatchPost};

use super::BaseUrl;
use super::error::{NotFound, not_found};
use crate::binding::batch::{Outgoing, ReceiveCall, ReceiveReply, Received};
use crate::binding::posted_id;
use crate::{Error, ErrorKind, Fault, MessageId, Result, SessionId};

impl BaseUrl {
    pub(super) async fn receive(
        &self,
        session: &SessionId,
        call: &ReceiveCall,
        timeout: Duration,
    ) -> Result<ReceiveReply> {
        let endpoint = self.endpoint().with_timeout(timeout.saturating_add(call.wait.unwrap_or_default()));
        let mut request = ReceiveRequest::new(session.to_string());
        request.body = Some(write_options(call));
        let batch = self.call_route(BatchClient::new(endpoint).receive(&request)).await?;
        let read = |entry| {
            let convert::Received { message, request_message_id, deliveries } =
                convert::read_received(entry).map_err(Error::unusable_reply)?;
            Ok(Received { message, request: request_message_id, deliveries })
        };
        let messages = batch.messages.into_iter().map(read).collect::<Result<_>>()?;
        Ok(ReceiveReply { messages, not_extended: batch.not_extended })
    }

    pub(super) async fn send(&self, session: &SessionId, posts: &[Outgoing]) -> Result<Vec<MessageId>> {
        let entries: Vec<_> = posts.iter().map(to_entry).collect();
        let request = SendRequest::new(session.to_string(), convert::write_posts(&entries));
        let ids = self.call_route(BatchClient::new(self.endpoint()).send(&request)).await?.message_ids;
        if ids.len() != posts.len() {
            let reason = format!("it has {} ids for {} messages", ids.len(), posts.len());
            return Err(Error::unusable_reply(Fault::parameter(reason)));
        }
        posts.iter().zip(ids).map(|(post, id)| posted_id(&post.queue_kind, &id)).collect()
    }

    /// Makes a call to one of the routes. A 404 may come from a gateway, or from a provider that no longer has the
    /// route, and must then not pass for a lost session.
    async fn call_route<T, F: rest::Fault>(
        &self,
        call: impl Future<Output = Result<Reply<T>, CallError<F>>>,
    ) -> Result<T> {
        let error = match self.call(call).await {
            Ok(reply) => return Ok(reply.value),
            Err(error) if error.status() == Some(404) && error.kind() != ErrorKind::NoService => error,
            Err(error) => return Err(error),
        };
        // This learns the extensions again, so that later calls do without the routes if they are gone.
        _ = Box::pin(self.probe()).await;
        let has_routes = self.extensions.lock().is_some_and(|extensions| extensions.batches);
        let is_session_gone = has_routes && not_found(&error) == NotFound::Session;
        Err(if is_session_gone { error } else { error.with_kind(ErrorKind::Refused) })
    }
}

fn write_options(call: &ReceiveCall) -> types::ReceiveOptions {
    let rejection = |(id, reason): &(MessageId, String)| {
        let mut rejection = types::Rejection::new(id.to_string());
        rejection.reason = Some(reason.clone());
        rejection
    };
    let mut options = types::ReceiveOptions::new();
    options.ack = call.ack.iter().map(|id| id.as_str().to_owned()).collect();
    options.reject = call.reject.iter().map(rejection).collect();
    options.extend =
        call.extend.iter().map(|(id, count)| types::HeldLease::new(*count, id.to_string())).collect();
    options.max = call.max.try_into().ok();
    options.wait = call.wait.map(|wait| wait.as_secs_f64());
    options.lease = call.lease.map(|lease| lease.as_secs_f64());
    options.max_deliveries = call.max_deliveries;
    options
}

fn to_entry(outgoing: &Outgoing) -> BatchPost {
    let request_message_id = outgoing.queue_kind.request().map(ToString::to_string);
    BatchPost { post: outgoing.post.clone(), idempotency_key: outgoing.key.clone(), request_message_id }
}
