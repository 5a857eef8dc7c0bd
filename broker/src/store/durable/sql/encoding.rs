//! Turning messages into rows and back: hashes, checksums and encryption.
//!
//! This is done outside the transaction, on the caller's task, so that it holds up no other step.

use std::sync::Arc;

use bytes::Bytes;
use isbm_model::Content;

use super::{
    Failure, FailureKind, Prefetch, SqlStore,
    format::{self, Header},
    rows::{BodyRow, MessageRow},
};
use crate::{
    Id, Millis, WhenFull,
    cipher::{self, Secret},
    store::{Audience, Idempotency, NewPost, StoreError, StoreResult, StoredMessage, durable::keys::Keyring},
};

/// Work on more bytes than this is moved off the async threads.
const QUICK_BYTES: usize = 256 * 1_024;

/// A row for a receiver or a topic takes about as long to write as this many bytes of payload.
const BYTES_PER_ROW: usize = 256;

/// A [`NewPost`] with all the hashing and encrypting done.
pub(crate) struct EncodedPost {
    pub poster: Option<Id>,
    /// The version of the channel's receivers from which the audiences were chosen.
    pub receivers_version: u64,
    pub to_requesters: bool,
    pub messages: Vec<EncodedNewMessage>,
    pub when_full: WhenFull,
}

pub(crate) struct EncodedNewMessage {
    pub id: Id,
    pub audience: Vec<Id>,
    /// With the key as it is stored.
    pub idempotency: Option<Idempotency>,
    pub posted_at: Millis,
    pub expires_at: Option<Millis>,
    /// The hash of each topic.
    pub topics: Vec<[u8; 16]>,
    /// For a response: its request's id, if that can be one of this bus's.
    pub request: Option<Id>,
    /// For a response: the hash of the text of its request's id.
    pub request_hash: Option<[u8; 16]>,
    pub header: Bytes,
    pub body: BodyRow,
}

impl EncodedPost {
    pub fn prefetch(&self) -> Prefetch {
        let mut prefetch = Prefetch { numbers: self.messages.len(), ..Prefetch::default() };
        prefetch.sessions.extend(self.poster);
        for message in &self.messages {
            prefetch.sessions.extend(&message.audience);
            prefetch.topics.extend(&message.topics);
            prefetch.idempotency_keys.extend(message.idempotency.map(|idempotency| idempotency.key));
            prefetch.bytes +=
                message.body.content.len() + BYTES_PER_ROW * (message.audience.len() + message.topics.len());
        }
        prefetch
    }
}

/// A message as it is stored, not yet checked or decrypted.
pub(crate) struct EncodedMessage {
    pub row: MessageRow,
    /// `None` only in a damaged store.
    pub body: Option<BodyRow>,
}

/// Binds a ciphertext to its message, so that it cannot be swapped for another message's.
fn associated_data(id: Id, header: &[u8]) -> Vec<u8> {
    [&<[u8; 16]>::from(id), header].concat()
}

/// Encrypts the payload if the body names a master key, and sets its checksum.
fn finish_body(keyring: &Keyring, message: &mut EncodedNewMessage) -> Result<(), Failure> {
    let EncodedNewMessage { id, header, body, .. } = message;
    if let Some(key_id) = &body.key_id {
        let own: Secret = rand::random();
        body.wrapped_key = Some(keyring.wrap(key_id, &own).map_err(Failure::unavailable)?.into());
        let mut sealed = Vec::with_capacity(body.content.len() + cipher::TAG);
        sealed.extend_from_slice(&body.content);
        cipher::seal_once(&own, &mut sealed, &associated_data(*id, header));
        body.content = sealed.into();
    }
    body.checksum = format::checksum(*id, header, &body.content);
    Ok(())
}

fn decode_message(
    keyring: &Keyring,
    EncodedMessage { row, body }: EncodedMessage,
) -> Result<StoredMessage, Failure> {
    let id = row.id;
    let altered = || Failure::damaged(format!("the message {id} is not as it was written"));
    let body = body.filter(|body| format::checksum(id, &row.header, &body.content) == body.checksum);
    let BodyRow { key_id, wrapped_key, mut content, .. } = body.ok_or_else(altered)?;
    if let Some(key_id) = key_id {
        let own = keyring.unwrap(&key_id, &wrapped_key.unwrap_or_default()).map_err(Failure::unavailable)?;
        let opened = cipher::open_once(&own, content.into(), &associated_data(id, &row.header));
        content = opened.ok_or_else(altered)?.into();
    }
    let Header { form, media_type, original_id, request_id, protocol_data, author, topics } =
        Header::read(&row.header)?;
    Ok(StoredMessage {
        id,
        content: Content::from_parts(form, media_type.as_deref(), content),
        topics,
        original_id,
        request_id,
        protocol_data,
        author,
        posted_at: row.posted_at,
        expires_at: row.expires_at,
    })
}

impl SqlStore {
    pub(super) async fn encode(&self, channel: Id, post: NewPost<'_>) -> StoreResult<Arc<EncodedPost>> {
        let Audience { version: receivers_version, sessions: audiences, to_requesters } = post.audience;
        let key_id = self.encrypt_for.as_ref().map(|key| key.read().clone());
        let mut messages = Vec::with_capacity(post.messages.len());
        for (index, new) in post.messages.iter().enumerate() {
            let message = &new.message;
            let stored_key = |(poster, idempotency): (Id, Idempotency)| Idempotency {
                key: format::post_key_hash(poster, idempotency.key),
                ..idempotency
            };
            messages.push(EncodedNewMessage {
                id: message.id,
                audience: audiences.get(index).cloned().unwrap_or_default(),
                idempotency: post.poster.zip(new.idempotency).map(stored_key),
                posted_at: message.posted_at,
                expires_at: message.expires_at,
                topics: message.topics.iter().map(|topic| format::topic_hash(channel, topic)).collect(),
                request: message.request(),
                request_hash: message.request_id.as_deref().map(format::name_hash),
                header: Header::write(message),
                body: BodyRow {
                    checksum: 0,
                    key_id: key_id.clone(),
                    wrapped_key: None,
                    content: message.content.to_bytes(),
                },
            });
        }
        let is_quick = self.is_quick(messages.iter().map(|message| &message.body));
        let finish = move |keyring: &Keyring| {
            messages.iter_mut().try_for_each(|message| finish_body(keyring, message))?;
            Ok(messages)
        };
        let messages = self.with_keyring(is_quick, finish).await?;
        Ok(Arc::new(EncodedPost {
            poster: post.poster,
            receivers_version,
            to_requesters,
            messages,
            when_full: post.when_full,
        }))
    }

    pub(super) async fn decode(&self, found: Option<EncodedMessage>) -> StoreResult<Option<StoredMessage>> {
        let Some((id, decoded)) = self.decode_all(found.into_iter().collect()).await?.pop() else {
            return Ok(None);
        };
        decoded.map(Some).map_err(|failure| self.cannot_give_out(id, &failure))
    }

    /// Gives each message's id, with the message or the reason why it cannot be given out.
    pub(super) async fn decode_all(
        &self,
        messages: Vec<EncodedMessage>,
    ) -> StoreResult<Vec<(Id, Result<StoredMessage, Failure>)>> {
        let is_quick = self.is_quick(messages.iter().filter_map(|message| message.body.as_ref()));
        let decode = |keyring: &Keyring| {
            Ok(messages
                .into_iter()
                .map(|message| (message.row.id, decode_message(keyring, message)))
                .collect())
        };
        self.with_keyring(is_quick, decode).await
    }

    pub(super) fn cannot_give_out(&self, id: Id, failure: &Failure) -> StoreError {
        self.context.log(failure);
        match failure.kind {
            FailureKind::Damaged => StoreError::Damaged(format!(
                "The store cannot give out {id}, since it is damaged. Remove it, or have the administrator set it aside."
            )),
            _ => StoreError::Unavailable(format!(
                "The store cannot give out {id} now, since its key is not at hand. The server's log says why."
            )),
        }
    }

    fn is_quick<'a>(&self, mut bodies: impl Iterator<Item = &'a BodyRow>) -> bool {
        let mut bytes = 0;
        bodies.all(|body| {
            bytes += body.content.len();
            bytes <= QUICK_BYTES && body.key_id.as_deref().is_none_or(|id| self.keyring.is_in_memory(id))
        })
    }

    /// Work that is not quick runs on a thread that may block, since it may read a file or wait for a PKCS#11 module.
    pub(super) async fn with_keyring<T: Send + 'static>(
        &self,
        is_quick: bool,
        work: impl FnOnce(&Keyring) -> Result<T, Failure> + Send + 'static,
    ) -> StoreResult<T> {
        if is_quick {
            return self.decoded(|| work(&self.keyring));
        }
        let done = self.keyring.off_thread(work).await;
        self.decoded(|| done)
    }
}
