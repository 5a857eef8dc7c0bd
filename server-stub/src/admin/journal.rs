//! The admin API's operations that feed `isbm journal`.

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_api::admin_extensions::rest::types;
use isbm_broker::{Caller, Delivery, ReceiveOptions};
use isbm_model::ChannelUri;
use isbm_model::convert::extensions::{MAX_BATCH, read_seconds};
use isbm_wire::http::{Context, Refusal};

use super::Admin;
use crate::{access, operations};

impl Admin {
    pub(super) async fn journal_session(
        &self,
        context: &mut Context,
        wanted: types::JournalName,
    ) -> Result<types::JournalSession, Refusal> {
        self.require_administrator(context).await?;
        let open = async |_: &Caller| {
            self.app.broker.open_journal(&ChannelUri::new(wanted.channel)?, &wanted.name).await
        };
        let session = self.as_operator(context, open).await?;
        let (channel_type, id) = (session.channel_type.name().to_owned(), session.id);
        Ok(types::JournalSession::new(channel_type, id.handle(), session.is_new, id.to_string()))
    }

    pub(super) async fn journal_batch(
        &self,
        context: &mut Context,
        session: &str,
        given: types::JournalOptions,
    ) -> Result<types::JournalBatch, Refusal> {
        self.require_administrator(context).await?;
        let mut options = ReceiveOptions::default();
        (options.ack, options.max) = (given.ack, MAX_BATCH);
        options.reservation = operations::reservation(context).cloned();
        let receive = async |_: &Caller| {
            options.wait = read_seconds("wait", given.wait)?.unwrap_or_default();
            access::peer(context).inspect(|peer| peer.begin_long_poll());
            self.app.broker.receive_journal(session, options).await
        };
        let batch = self.as_operator(context, receive).await?;
        Ok(types::JournalBatch::new(
            batch.messages.into_iter().map(|(delivery, _)| describe(delivery)).collect(),
        ))
    }
}

fn describe(delivery: Delivery) -> types::JournalMessage {
    let (message, author) = (delivery.message, delivery.author.unwrap_or_default());
    let text = message.content.as_str().filter(|_| !message.content.is_binary());
    let mut entry = types::JournalMessage::new(
        text.is_none(),
        text.map_or_else(|| BASE64_STANDARD.encode(message.content.as_bytes()), str::to_owned),
        message.id.to_string(),
        delivery.posted_at,
        message.topics.iter().map(ToString::to_string).collect(),
    );
    entry.media_type = message.content.media_type().map(Into::into);
    (entry.original_message_id, entry.request_message_id) =
        (message.original_message_id, delivery.request_id);
    (entry.identity, entry.session) = (author.identity.clone(), author.session.clone());
    entry
}
