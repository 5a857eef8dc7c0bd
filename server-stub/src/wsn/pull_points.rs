//! Pull points, which keep messages until they are fetched.

use std::collections::HashSet;

use isbm_api::wsn::soap::create_pull_point::*;
use isbm_api::wsn::soap::pull_point::*;
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Caller, Delivery, Error, Id, Post, Reservation, SessionKind};
use isbm_model::convert::xml::{read_payload, write_payload};
use isbm_wire::http::{Context, Credentials};
use isbm_wire::soap::Fault;

use super::faults::{BaseFaultElement, FaultBuilder};
use super::protocol_data::{self, MessageMetadata, ProtocolData};
use super::{PULL_POINTS, PullPoints, reference, resource};
use crate::app::App;
use crate::operations;

const KIND: SessionKind = SessionKind::Subscription;

/// About what a message takes in a reply beyond its own texts.
const BYTES_PER_HOLDER: usize = 512;

/// Succeeds if this is a pull point that the caller may use.
pub(super) async fn check(app: &App, caller: &Caller, id: &str) -> Result<(), Error> {
    let session = app.broker.session(caller, id, &[KIND]).await?;
    if session.spec.protocol_data == protocol_data::PULL_POINT { Ok(()) } else { Err(Error::NoSession) }
}

impl PullPoints {
    pub(super) async fn end(&self, context: &Context, failed: BaseFaultElement) -> Result<(), Fault> {
        let (app, id) = (&*self.0, resource(context));
        let closed = app.call(context, async |caller| {
            check(app, caller, id).await?;
            app.broker.close_session(caller, id, &[KIND]).await
        });
        closed.await.map_err(|error| FaultBuilder(app).of(error, failed))
    }
}

impl CreatePullPointService for PullPoints {
    async fn create_pull_point(
        &self,
        context: &mut Context,
        _: types::CreatePullPoint,
    ) -> Result<types::CreatePullPointResponse, CreatePullPointFault> {
        let (app, context) = (&*self.0, &*context);
        let opened = app.audited_call(context, async |authenticated| {
            // A stale digest is not passed to the broker, which would then create a pull point that anyone
            // can use.
            if matches!(context.credentials(), Some(Credentials::Digest { .. }))
                && !authenticated.caller.has_digest()
            {
                return Err(Error::Forbidden(
                    "A PasswordDigest needs a Nonce, and a Created that is close to the bus's time.",
                ));
            }
            app.broker
                .open_private_queue(
                    &authenticated.caller,
                    app.own_token(context),
                    protocol_data::PULL_POINT.to_owned(),
                )
                .await
        });
        let id = opened
            .await
            .map_err(|error| FaultBuilder(app).of(error, elements::UNABLE_TO_CREATE_PULL_POINT_FAULT))?;
        Ok(types::CreatePullPointResponse::new(reference(
            &app.root_url(context),
            PULL_POINTS,
            &id.to_string(),
        )))
    }
}

impl PullPointService for PullPoints {
    async fn get_messages(
        &self,
        context: &mut Context,
        request: types::GetMessages,
    ) -> Result<types::GetMessagesResponse, GetMessagesFault> {
        let (app, context) = (&*self.0, &*context);
        let most = match request.maximum_number {
            Some(number) if number.as_str().starts_with('-') && number.to_i64() != Some(0) => {
                return Err(FaultBuilder(app)
                    .plain(elements::UNABLE_TO_GET_MESSAGES_FAULT, "MaximumNumber is negative")
                    .into());
            }
            number => number.and_then(|number| number.to_i64()?.try_into().ok()).unwrap_or(usize::MAX),
        };
        let mut taken = Vec::new();
        let outcome =
            app.call(context, async |caller| take(app, context, caller, most, &mut taken).await).await;
        // Messages that were removed before a failure exist nowhere else, so they must be returned.
        match outcome {
            Err(error) if taken.is_empty() => {
                Err(FaultBuilder(app).of(error, elements::UNABLE_TO_GET_MESSAGES_FAULT).into())
            }
            _ => Ok(types::GetMessagesResponse { notification_message: taken, ..Default::default() }),
        }
    }

    async fn destroy_pull_point(
        &self,
        context: &mut Context,
        _: types::DestroyPullPoint,
    ) -> Result<types::DestroyPullPointResponse, DestroyPullPointFault> {
        self.end(context, elements::UNABLE_TO_DESTROY_PULL_POINT_FAULT).await?;
        Ok(types::DestroyPullPointResponse::default())
    }

    async fn notify(&self, context: &mut Context, request: types::Notify) -> Result<(), NotifyFault> {
        let (app, id) = (&*self.0, resource(context));
        let deposited = app.call(context, async |caller| {
            let posts = request.notification_message.into_iter().map(|holder| {
                let metadata = MessageMetadata::new(
                    holder.subscription_reference.as_ref(),
                    holder.topic.as_ref(),
                    holder.producer_reference.as_ref(),
                )?;
                metadata.check(&app.broker.settings().limits)?;
                let mut post = Post::new(read_payload(holder.message.any), Vec::new());
                post.protocol_data = Some(metadata.encode());
                Ok(post)
            });
            for post in posts.collect::<Result<Vec<_>, Error>>()? {
                app.broker.deposit(caller, id, post).await?;
            }
            Ok(())
        });
        Ok(deposited.await.map_err(|error| FaultBuilder(app).of(error, None))?)
    }
}

/// Moves up to `most` messages to `taken`, or as many as `in_flight_bytes` has room for. Each is made ready for the
/// reply before it is removed, and is removed by its id, so that of several callers only one gets it.
async fn take(
    app: &App,
    context: &Context,
    caller: &Caller,
    most: usize,
    taken: &mut Vec<types::NotificationMessageHolderType>,
) -> Result<(), Error> {
    let (id, limit, mut bytes) = (resource(context), app.config.keys.http.in_flight_bytes.get(), 0);
    let (mut reservation, owner) =
        (operations::reservation(context).cloned(), Id::parse(id).unwrap_or(Id::NIL));
    loop {
        let batch =
            app.broker.peek_private_queue(caller, id, most - taken.len(), reservation.as_ref()).await?;
        let (found, mut ready) = (batch.len(), Vec::new());
        for Delivery { message, protocol_data, .. } in batch {
            let data = protocol_data.unwrap_or_default();
            bytes += message.content.as_bytes().len() + data.len() + BYTES_PER_HOLDER;
            let is_covered = |reservation: &Reservation| reservation.try_cover(owner, bytes as u64);
            let fits = bytes <= limit && reservation.as_ref().is_none_or(is_covered);
            // The peek has waited for room for the first message.
            if !(fits || (taken.is_empty() && ready.is_empty())) {
                break;
            }
            let holder =
                MessageMetadata::decode(&data).unwrap_or_default().wrap(write_payload(&message.content)?);
            ready.push((Id::parse(message.id.as_str()).unwrap_or(Id::NIL), holder));
        }
        if ready.is_empty() {
            return Ok(());
        }
        let (is_last, ids) = (ready.len() < found, ready.iter().map(|(id, _)| *id).collect());
        let ours: HashSet<_> =
            app.broker.take_from_private_queue(caller, id, ids).await?.into_iter().collect();
        taken.extend(ready.into_iter().filter(|(id, _)| ours.contains(id)).map(|(_, holder)| holder));
        if !taken.is_empty() {
            if is_last || taken.len() == most {
                return Ok(());
            }
            reservation = reservation.as_ref().map(Reservation::without_waiting);
        }
        tokio::task::coop::consume_budget().await;
    }
}
