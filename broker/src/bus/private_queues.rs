//! Queues that belong to no channel of the users', such as WS-Notification's pull points.
//!
//! Each is the one subscription of a private channel, so it has every rule of a queue, and its channel's token
//! guards it. Closing the session deletes the channel.

use isbm_model::{Channel, ChannelType, ChannelUri, Token};

use super::{AUDIT, Broker, Delivery, MAX_BATCH, Post, access::Admission, posting::Messages};
use crate::{
    Caller, Error, Id, Interest, Millis, Reservation, Role, SessionKind, SessionSpec,
    store::{ChannelRecord, NewMessage, Receive, Received},
    tokens::TokenRecord,
};

/// A forward is repeated only after a failure between its two steps, and the outage may be long.
const FORWARD_KEY_LIFETIME: Millis = 7 * 24 * 60 * 60 * 1_000;

const UNKNOWN_DIGEST: Error = Error::Forbidden(
    "This PasswordDigest is not of a password that the bus knows, so it could not be checked again. Use that of a channel's token, or send the password as text.",
);

impl Broker {
    /// Opens a private queue that `token` guards, and gives its session. Without a token, the guard is the
    /// channel's password that the caller's digest proves, and without a digest there is none.
    pub async fn open_private_queue(
        &self,
        caller: &Caller,
        token: Option<Token>,
        protocol_data: String,
    ) -> Result<Id, Error> {
        let settings = &self.0.settings;
        // Where strangers cannot make a channel, they must not get storage this way either.
        let restricted = settings.token_required || !settings.channel_creation;
        if !caller.may_somewhere(Role::Subscribe) || (restricted && !self.could_subscribe(caller).await?) {
            caller.mark_refused();
            tracing::warn!(target: AUDIT, event = "refused", channel = "(private)", lacks = "role");
            return Err(Error::Forbidden("These credentials may not subscribe to any channel."));
        }
        let uri = ChannelUri::new(format!("private:{}", Id::random()))?;
        let channel = Channel::new(uri.clone(), ChannelType::Publication);
        let mut record = ChannelRecord { private: true, ..self.new_record(channel, token.as_slice())? };
        if token.is_none() && caller.has_digest() {
            record.tokens.push(self.token_of_digest(caller).await?);
        }
        let expected = record.precondition(self.moment());
        self.0.store.create_channel(record).await?;
        let spec = SessionSpec {
            interest: Interest::Everything,
            protocol_data,
            ..SessionSpec::new(SessionKind::Subscription)
        };
        let opened = self.open_session(&Caller::administrator(), &uri, spec).await;
        match &opened {
            Ok(id) => tracing::info!(target: AUDIT, event = "private_queue_opened", session = ?id),
            // If this fails too, what is left is empty and out of everyone's reach.
            Err(_) => drop(self.delete(expected).await),
        }
        opened
    }

    async fn could_subscribe(&self, caller: &Caller) -> Result<bool, Error> {
        let shown = self.fingerprints(caller);
        let _listing = self.0.listing.lock().await;
        for record in self.0.store.channels().await? {
            if !record.private
                && record.channel.channel_type == ChannelType::Publication
                && !matches!(
                    self.admit_with_tokens(caller, &shown, &record, Some(Role::Subscribe)).await?,
                    Admission::Refused(_)
                )
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn token_of_digest(&self, caller: &Caller) -> Result<TokenRecord, Error> {
        let _listing = self.0.listing.lock().await;
        let channels = self.0.store.channels().await?;
        let proved = channels.iter().find_map(|channel| {
            let fingerprint =
                caller.digests.iter().find_map(|digest| self.0.keys.match_digest(&channel.tokens, digest))?;
            channel.tokens.iter().find(|token| token.fingerprint == fingerprint)
        });
        match proved {
            Some(token) if self.claim_nonce(caller).await? => Ok(token.clone()),
            _ => {
                caller.mark_refused();
                Err(UNKNOWN_DIGEST)
            }
        }
    }

    /// Puts a message last in a private queue.
    pub async fn deposit(&self, caller: &Caller, queue: &str, post: Post) -> Result<Id, Error> {
        self.put(caller, queue, &self.prepare(caller, post, None)?).await
    }

    /// Copies a message that is being pushed to the session `from` into a private queue, with its expiry.
    /// Doing so again changes nothing, so the push can be repeated.
    pub async fn forward(
        &self,
        from: Id,
        delivery: Delivery,
        queue: &str,
        protocol_data: String,
    ) -> Result<(), Error> {
        let server = Caller::administrator();
        let mut post = Post::new(delivery.message.content, Vec::new());
        post.idempotency_key = Some(format!("{from} {}", delivery.message.id));
        post.protocol_data = Some(protocol_data);
        let mut prepared = self.prepare(&server, post, None)?;
        prepared.message.expires_at = delivery.expires_at;
        if let Some(key) = &mut prepared.idempotency {
            key.lifetime = FORWARD_KEY_LIFETIME;
        }
        self.put(&server, queue, &prepared).await.map(drop)
    }

    /// The queue's own session counts as the poster, so that it has the idempotency keys.
    async fn put(&self, caller: &Caller, queue: &str, new: &NewMessage) -> Result<Id, Error> {
        self.on_session(caller, queue, &[SessionKind::Subscription], |access| async move {
            if !access.channel.private {
                return Err(Error::NoSession.into());
            }
            let (channel, poster) = (&access.session.channel, Some(access.id()));
            Ok(self.post_checked(caller, channel, access.expected, poster, Messages::One(new)).await?.ids[0]
                .id)
        })
        .await
    }

    /// The first `max` messages of a private queue, or as many as make one batch. They stay in it, and can still expire.
    pub async fn peek_private_queue(
        &self,
        caller: &Caller,
        queue: &str,
        max: usize,
        reservation: Option<&Reservation>,
    ) -> Result<Vec<Delivery>, Error> {
        let peek =
            Receive { max: max.min(MAX_BATCH), reservation: reservation.cloned(), ..Receive::default() };
        loop {
            let (channel, received) = self.receive_privately(caller, queue, &peek).await?;
            match received.not_covered.zip(reservation) {
                Some((bytes, reservation)) => reservation.cover(channel, bytes).await?,
                None if received.messages.is_empty() && received.is_cut_short => {
                    tokio::task::yield_now().await
                }
                None => {
                    let deliver = |(message, _)| Delivery::new(message, &Interest::Everything);
                    return Ok(received.messages.into_iter().map(deliver).collect());
                }
            }
        }
    }

    /// Removes messages from a private queue, and gives those that it held. Of several callers only one gets each.
    pub async fn take_from_private_queue(
        &self,
        caller: &Caller,
        queue: &str,
        ids: Vec<Id>,
    ) -> Result<Vec<Id>, Error> {
        let (_, received) =
            self.receive_privately(caller, queue, &Receive { ack: ids, ..Receive::default() }).await?;
        Ok(received.acknowledged)
    }

    /// Also gives the id of the queue's channel.
    async fn receive_privately(
        &self,
        caller: &Caller,
        queue: &str,
        receive: &Receive,
    ) -> Result<(Id, Received), Error> {
        self.on_session(caller, queue, &[SessionKind::Subscription], |access| async move {
            if !access.channel.private {
                return Err(Error::NoSession.into());
            }
            let received = self.0.store.receive(access.expected, access.id(), receive).await?;
            self.report_removed(access.id(), &received.acknowledged);
            Ok((access.channel.id, received))
        })
        .await
    }
}
