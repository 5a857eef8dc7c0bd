//! Pull points, which keep messages until they are fetched.

use std::time::{Duration, Instant};

use isbm_api::wsn::soap::create_pull_point::*;
use isbm_api::wsn::soap::pull_point::*;
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Caller, Error, Id, Post, Reservation, SessionKind};
use isbm_model::convert::xml::{read_payload, write_payload};
use isbm_wire::http::{Context, Credentials};

use super::faults::FaultBuilder;
use super::protocol_data::{self, MessageMetadata, ProtocolData};
use super::{PULL_POINTS, PullPoints, reference, resource};
use crate::app::App;
use crate::operations;

const KIND: SessionKind = SessionKind::Subscription;

/// GetMessages removes the messages that it returns, so a caller that gives up on a slow reply loses them
/// all. The reply therefore takes no further message once it has reached this size, or taken this time.
const REPLY_BYTES: usize = 8 << 20;
const REPLY_TIME: Duration = Duration::from_secs(5);

/// Succeeds if this is a pull point that the caller may use.
pub(super) async fn check(app: &App, caller: &Caller, id: &str) -> Result<(), Error> {
    let session = app.broker.session(caller, id, &[KIND]).await?;
    if session.spec.protocol_data == protocol_data::PULL_POINT { Ok(()) } else { Err(Error::NoSession) }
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
        let (app, id) = (&*self.0, resource(context));
        let closed = app.call(context, async |caller| {
            check(app, caller, id).await?;
            app.broker.close_session(caller, id, &[KIND]).await
        });
        closed
            .await
            .map_err(|error| FaultBuilder(app).of(error, elements::UNABLE_TO_DESTROY_PULL_POINT_FAULT))?;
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

/// Moves up to `most` messages to `taken`. Each is removed by its id, so of several callers only one gets it.
async fn take(
    app: &App,
    context: &Context,
    caller: &Caller,
    most: usize,
    taken: &mut Vec<types::NotificationMessageHolderType>,
) -> Result<(), Error> {
    let (id, started, mut bytes) = (resource(context), Instant::now(), 0);
    let (mut reservation, owner) =
        (operations::reservation(context).cloned(), Id::parse(id).unwrap_or(Id::NIL));
    while let Some(head) = app.broker.peek_private_queue(caller, id, reservation.as_ref()).await? {
        let data = head.protocol_data.unwrap_or_default();
        let with_this = bytes + head.message.content.as_bytes().len() + data.len();
        if taken.len() == most
            || (!taken.is_empty() && (with_this > REPLY_BYTES || started.elapsed() > REPLY_TIME))
        {
            break;
        }
        if let Some(reservation) = &reservation {
            reservation.cover(owner, with_this as u64).await?;
        }
        let holder =
            MessageMetadata::decode(&data).unwrap_or_default().wrap(write_payload(&head.message.content)?);
        match app.broker.remove(caller, id, KIND, None, Some(head.message.id.as_str())).await {
            Err(Error::NotHead) => continue,
            removed => removed?,
        }
        taken.push(holder);
        reservation = reservation.as_ref().map(Reservation::without_waiting);
        bytes = with_this;
        tokio::task::coop::consume_budget().await;
    }
    Ok(())
}
