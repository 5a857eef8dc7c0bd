//! A message's way into its rows and out again: hashes, checksum and encryption.

use std::sync::Arc;

use bytes::Bytes;
use isbm_model::Content;

use super::{
    Failure, Prefetch, SqlStore,
    format::{self, Header},
    rows::BodyRow,
    steps::{EncodedMessage, EncodedPost},
};
use crate::{
    Id,
    cipher::{self, Secret},
    store::{Audience, Idempotency, NewPost, StoreError, StoreResult, StoredMessage, durable::keys::Keyring},
};

/// Work on more bytes than this leaves the async threads.
const QUICK_BYTES: usize = 128 * 1_024;

/// Binds a ciphertext to its message, so that neither can be swapped for another's.
fn associated_data(id: Id, header: &[u8]) -> Vec<u8> {
    [&<[u8; 16]>::from(id), header].concat()
}

fn encode_body(
    keyring: &Keyring,
    key_id: Option<Arc<str>>,
    id: Id,
    header: &[u8],
    content: Bytes,
) -> Result<BodyRow, Failure> {
    let (mut wrapped_key, mut content) = (None, content);
    if let Some(key_id) = &key_id {
        let own: Secret = rand::random();
        wrapped_key = Some(keyring.wrap(key_id, &own).map_err(Failure::away)?.into());
        let mut encoded = Vec::with_capacity(content.len() + cipher::TAG);
        encoded.extend_from_slice(&content);
        cipher::seal_once(&own, &mut encoded, &associated_data(id, header));
        content = encoded.into();
    }
    Ok(BodyRow { checksum: format::checksum(id, header, &content), key_id, wrapped_key, content })
}

fn decode_message(
    keyring: &Keyring,
    EncodedMessage { message, body }: EncodedMessage,
) -> Result<StoredMessage, Failure> {
    let id = message.id;
    let altered = || Failure::damaged(format!("the message {id} is not as it was written"));
    if format::checksum(id, &message.header, &body.content) != body.checksum {
        return Err(altered());
    }
    let mut content = body.content;
    if let Some(key_id) = body.key_id {
        let own = keyring.unwrap(&key_id, &body.wrapped_key.unwrap_or_default()).map_err(Failure::away)?;
        let opened = cipher::open_once(&own, content.into(), &associated_data(id, &message.header));
        content = opened.ok_or_else(altered)?.into();
    }
    let Header { form, media_type, original_id, request_id, protocol_data, topics } =
        Header::read(&message.header)?;
    Ok(StoredMessage {
        id,
        content: Content::from_parts(form, media_type.as_deref(), content),
        topics,
        original_id,
        request_id,
        protocol_data,
        posted_at: message.posted_at,
        expires_at: message.expires_at,
    })
}

impl SqlStore {
    pub(super) async fn seal(&self, channel: Id, post: &NewPost) -> StoreResult<(EncodedPost, Prefetch)> {
        let NewPost { poster, message, audience, idempotency } = post;
        let (id, header, content) = (message.id, Header::write(message), message.content.to_bytes());
        let key_id = self.encrypt_for.as_ref().map(|key| key.read().clone());
        let (quick, copy) = (self.is_quick(key_id.as_deref(), content.len()), header.clone());
        let body =
            self.with_keys(quick, move |keyring| encode_body(keyring, key_id, id, &copy, content)).await?;
        let idempotency = poster.zip(*idempotency).map(|(poster, idempotency)| Idempotency {
            key: format::post_key_hash(poster, idempotency.key),
            ..idempotency
        });
        let topics: Vec<_> = message.topics.iter().map(|topic| format::topic_hash(channel, topic)).collect();
        let receivers = if let Audience::Sessions { sessions, .. } = audience { &sessions[..] } else { &[] };
        let wants = Prefetch {
            sessions: poster.iter().chain(receivers).copied().collect(),
            topics: topics.clone(),
            post_key: idempotency.map(|idempotency| idempotency.key),
            number: true,
            // A row for a receiver or a topic takes about as long to write as this many bytes.
            bytes: body.content.len() + 256 * (receivers.len() + topics.len()),
        };
        let encoded = EncodedPost {
            id,
            poster: *poster,
            audience: audience.clone(),
            idempotency,
            posted_at: message.posted_at,
            expires_at: message.expires_at,
            topics,
            request: message.request_id.as_deref().map(format::name_hash),
            header,
            body,
        };
        Ok((encoded, wants))
    }

    pub(super) async fn decode(&self, found: Option<EncodedMessage>) -> StoreResult<Option<StoredMessage>> {
        let Some(found) = found else { return Ok(None) };
        let (id, quick) =
            (found.message.id, self.is_quick(found.body.key_id.as_deref(), found.body.content.len()));
        self.with_keys(quick, |keyring| decode_message(keyring, found)).await.map(Some).map_err(|_| {
            StoreError::Unavailable(format!(
                "The store cannot give out {id}: it is damaged, or its key is not at hand. The server's log says which."
            ))
        })
    }

    fn is_quick(&self, key_id: Option<&str>, bytes: usize) -> bool {
        bytes <= QUICK_BYTES && key_id.is_none_or(|id| self.keyring.is_in_memory(id))
    }

    /// Work that is not `quick` may read a file or wait for a PKCS#11 module.
    pub(super) async fn with_keys<T: Send + 'static>(
        &self,
        quick: bool,
        work: impl FnOnce(&Keyring) -> Result<T, Failure> + Send + 'static,
    ) -> StoreResult<T> {
        if quick {
            return self.decoded(|| work(&self.keyring));
        }
        let done = self.keyring.off_thread(work).await;
        self.decoded(|| done)
    }
}
