//! Posting, reading and removing, which differ only by the kind of session.

use isbm_api::v2_1::rest::types;
use isbm_broker::{Error, ReadOptions, SessionKind};
use isbm_model::Fault;
use isbm_model::convert::rest::{read_post, write_message};
use isbm_wire::http::{Context, HeaderValue, Refusal, StatusCode, header};
use isbm_wire::rest::{Format, encode_segment, reply_format};

use super::{OperationFault, Rest, fault, headers};
use crate::operations;
use crate::v2::conditional_remove;

/// Clients tell this 404 from a missing session's by the word "message", and by the lack of "session".
const EMPTY_QUEUE: &str = "There is no message to read.";

/// One session's queue, or among a consumer's responses those to one request.
pub(super) struct Queue<'a> {
    pub session: &'a str,
    pub kind: SessionKind,
    pub request_id: Option<&'a str>,
}

impl<'a> Queue<'a> {
    pub fn of(session: &'a str, kind: SessionKind) -> Self {
        Self { session, kind, request_id: None }
    }

    pub fn about(self, request_id: &'a str) -> Self {
        Self { request_id: Some(request_id), ..self }
    }
}

impl Rest {
    pub(super) async fn post(
        &self,
        context: &mut Context,
        to: Queue<'_>,
        key: Option<String>,
        body: types::Message,
    ) -> Result<types::Message, Error> {
        let mut post = operations::post(read_post(body, Format::of(context.headers()).unwrap_or_default())?);
        if key.as_deref().is_some_and(|key| key.trim().is_empty()) {
            return Err(Fault::parameter(
                "Idempotency-Key is blank; give each post a key of its own, or leave the header out",
            )
            .into());
        }
        post.idempotency_key = key;
        let id = self.0.post(context, to.session, to.kind, to.request_id, post).await?.to_string();
        let session = to.session.trim();
        let mut locate = |path: &[&str]| headers::set_location(&self.0, context, path);
        match to.request_id {
            Some(request_id) => locate(&[
                "/sessions/",
                session,
                "/requests/",
                &encode_segment(request_id),
                "/responses/",
                &id,
            ]),
            None if to.kind == SessionKind::Publication => {
                locate(&["/sessions/", session, "/publications/", &id])
            }
            None => locate(&["/sessions/", session, "/requests/", &id]),
        }
        Ok(types::Message { message_id: Some(id), ..Default::default() })
    }

    pub(super) async fn read<F: OperationFault>(
        &self,
        context: &mut Context,
        from: Queue<'_>,
        prefer: Option<&str>,
    ) -> Result<types::Message, F> {
        // A cache would answer the next read with this message, or with this 404.
        context.reply_headers().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        let options = ReadOptions {
            request_id: from.request_id,
            wait: headers::wait(prefer),
            after: None,
            ..ReadOptions::default()
        };
        let delivery = self.0.read(context, from.session, from.kind, options).await.map_err(fault::<F>)?;
        let message = delivery.ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, EMPTY_QUEUE))?.message;
        headers::set_etag(context, message.id.as_str());
        Ok(types::Message {
            message_type: Some(match from.kind {
                SessionKind::Subscription => types::MessageType::Publication,
                SessionKind::ProviderRequest => types::MessageType::Request,
                _ => types::MessageType::Response,
            }),
            request_message_id: from.request_id.map(|id| id.trim().to_owned()),
            ..write_message(&message, reply_format(context))
        })
    }

    pub(super) async fn remove(
        &self,
        context: &Context,
        from: Queue<'_>,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        conditional_remove::remove(&self.0, context, from.session, from.kind, from.request_id, if_match).await
    }
}
