//! Our own two routes for many messages at a time: `receive` and `send`.

use axum::Router;
use axum::extract::Request;
use axum::http::header;
use axum::routing::get;
use isbm_api::extensions::rest::batch::*;
use isbm_api::extensions::rest::{documents, types};
use isbm_broker::{Batch, Caller, Id, ReceiveOptions};
use isbm_model::convert::extensions::{BatchPost, Received, read_posts, read_seconds, write_received};
use isbm_model::{Fault, MessageId};
use isbm_wire::http::Context;
use isbm_wire::rest::document_at;
use std::sync::Arc;

use super::{Rest, fault};
use crate::access;
use crate::app::App;
use crate::operations::{self, session_id};

/// Serves the OpenAPI document of the two routes.
pub(crate) fn batches_description(app: Arc<App>) -> Router {
    let document = async move |request: Request| {
        let url = app.root_url(&Context::new(request.into_parts().0)) + &app.base_path;
        let content_type = [(header::CONTENT_TYPE, "application/json; charset=utf-8")];
        (content_type, document_at(documents::BATCHES, &url).into_bytes())
    };
    Router::new().route("/api/batches", get(document))
}

impl BatchService for Rest {
    async fn receive(
        &self,
        context: &mut Context,
        request: ReceiveRequest,
    ) -> Result<types::ReceivedBatch, ReceiveFault> {
        let session = session_id(&request.session_id).map_err(fault::<ReceiveFault>)?;
        let mut options = read_options(request.body.unwrap_or_default()).map_err(fault::<ReceiveFault>)?;
        options.reservation = operations::reservation(context).cloned();
        if !options.wait.is_zero() && options.max > 0 {
            access::peer(context).inspect(|peer| peer.begin_long_poll());
        }
        let is_leased = options.lease.is_some();
        let receive = async |caller: &Caller| self.0.broker.receive(caller, session, options).await;
        let Batch { messages, not_extended, .. } =
            self.0.call(context, receive).await.map_err(fault::<ReceiveFault>)?;
        let messages = messages.into_iter().map(|(delivery, deliveries)| {
            write_received(&Received {
                message: delivery.message,
                request_message_id: delivery.request_id.and_then(|id| MessageId::new(id).ok()),
                deliveries: is_leased.then_some(deliveries),
            })
        });
        let mut batch = types::ReceivedBatch::new(messages.collect());
        batch.not_extended = not_extended;
        Ok(batch)
    }

    async fn send(
        &self,
        context: &mut Context,
        request: SendRequest,
    ) -> Result<types::PostedBatch, SendFault> {
        let session = session_id(&request.session_id).map_err(fault::<SendFault>)?;
        let to_broker = |BatchPost { post, idempotency_key, request_message_id }| {
            let mut post = operations::post(post);
            post.idempotency_key = idempotency_key;
            (post, request_message_id)
        };
        let posts =
            read_posts(request.body).map_err(fault::<SendFault>)?.into_iter().map(to_broker).collect();
        let ids = self.0.call(context, async |caller| self.0.broker.send(caller, session, posts).await).await;
        Ok(types::PostedBatch::new(ids.map_err(fault::<SendFault>)?.iter().map(Id::to_string).collect()))
    }
}

fn read_options(given: types::ReceiveOptions) -> Result<ReceiveOptions, Fault> {
    let mut options = ReceiveOptions::default();
    options.ack = given.ack;
    options.reject =
        given.reject.into_iter().map(|entry| (entry.message_id, entry.reason.unwrap_or_default())).collect();
    options.extend = given.extend.into_iter().map(|entry| (entry.message_id, entry.deliveries)).collect();
    options.max = given.max.map_or(options.max, |max| max as usize);
    options.wait = read_seconds("wait", given.wait)?.unwrap_or_default();
    options.lease = read_seconds("lease", given.lease)?;
    options.max_deliveries = given.max_deliveries;
    Ok(options)
}
