//! How records become columns. All of this is stored, so every later release must still read it.

use std::sync::Arc;

use bytes::Bytes;
use isbm_model::{Channel, ChannelUri, ContentForm, Topic};
use ring::digest;
use serde::{Deserialize, Serialize};

use super::Failure;
use crate::{
    Id, Millis, Protocol, SessionSpec,
    store::{Author, ChannelRecord, DeclaredTopic, SessionRecord, StoredMessage},
    tokens::{Fingerprint, TokenKeys, TokenRecord},
};

/// Stands for a name in an index, since PostgreSQL cannot index a long one.
fn hash(scope: &[u8], name: &str) -> [u8; 16] {
    let mut context = digest::Context::new(&digest::SHA256);
    context.update(scope);
    context.update(name.as_bytes());
    let digest = context.finish();
    std::array::from_fn(|index| digest.as_ref()[index])
}

pub(super) fn name_hash(name: &str) -> [u8; 16] {
    hash(&[], name)
}

pub(super) fn topic_hash(channel: Id, topic: &Topic) -> [u8; 16] {
    hash(&<[u8; 16]>::from(channel), topic.as_str())
}

/// The stored form of an idempotency key. The key is a keyed hash already, so mixing in the session's id is
/// enough to keep different sessions' keys apart.
pub(super) fn post_key_hash(session: Id, key: [u8; 16]) -> [u8; 16] {
    (u128::from_be_bytes(session.into()) ^ u128::from_be_bytes(key)).to_be_bytes()
}

pub(super) fn checksum(id: Id, header: &[u8], content: &[u8]) -> i64 {
    let mut hasher = crc32fast::Hasher::new();
    [&<[u8; 16]>::from(id), header, content].into_iter().for_each(|part| hasher.update(part));
    hasher.finalize().into()
}

#[derive(Serialize, Deserialize)]
struct StoredChannel {
    uri: ChannelUri,
    channel_type: String,
    description: Option<String>,
    tokens: Vec<TokenRecord>,
    topics: Vec<DeclaredTopic>,
    retains: bool,
    private: bool,
}

pub(super) fn write_channel(record: ChannelRecord) -> Bytes {
    let ChannelRecord { channel, tokens, topics, retains, private, .. } = record;
    let (uri, channel_type, description) =
        (channel.uri, channel.channel_type.name().into(), channel.description);
    to_json(&StoredChannel { uri, channel_type, description, tokens, topics, retains, private }).into()
}

pub(super) fn read_channel(id: Id, revision: i64, json: &[u8]) -> Result<Arc<ChannelRecord>, Failure> {
    let damaged = || Failure::damaged("a channel's record cannot be read");
    let StoredChannel { uri, channel_type, description, tokens, topics, retains, private } =
        serde_json::from_slice(json).map_err(|_| damaged())?;
    let mut channel = Channel::new(uri, channel_type.parse().map_err(|_| damaged())?);
    channel.description = description;
    Ok(Arc::new(ChannelRecord {
        id,
        revision: revision.cast_unsigned(),
        channel,
        tokens,
        topics,
        retains,
        private,
    }))
}

#[derive(Serialize, Deserialize)]
struct StoredSession {
    spec: SessionSpec,
    opened_at: Millis,
    opened_with: Option<Fingerprint>,
    rc6: bool,
    by_cursor: bool,
}

/// Encrypted, since a listener's URL or the protocol data may hold a password.
pub(super) fn write_session(record: &SessionRecord, keys: &TokenKeys) -> Bytes {
    let SessionRecord { id, opened_at, opened_with, protocol, by_cursor, .. } = *record;
    let rc6 = protocol == Protocol::Rc6;
    let stored = StoredSession { spec: record.spec.clone(), opened_at, opened_with, rc6, by_cursor };
    keys.records.seal(to_json(&stored), &<[u8; 16]>::from(id)).into()
}

pub(super) fn read_session(
    id: Id,
    channel: Id,
    sealed: &[u8],
    keys: &TokenKeys,
) -> Result<Arc<SessionRecord>, Failure> {
    let json = keys.records.open(sealed, &<[u8; 16]>::from(id));
    let StoredSession { spec, opened_at, opened_with, rc6, by_cursor } = json
        .and_then(|json| serde_json::from_slice(&json).ok())
        .ok_or_else(|| Failure::damaged(format!("the record of the session {id:?} cannot be read")))?;
    let protocol = if rc6 { Protocol::Rc6 } else { Protocol::Isbm2 };
    Ok(Arc::new(SessionRecord { id, channel, spec, opened_at, opened_with, protocol, by_cursor }))
}

/// Why a message was set aside. It is encrypted, since a reason often quotes the payload.
pub(super) fn write_reason(message: Id, reason: &str, keys: &TokenKeys) -> Bytes {
    keys.records.seal(reason.into(), &<[u8; 16]>::from(message)).into()
}

/// A reason that is damaged must not hide its message from the administrator.
pub(super) fn read_reason(message: Id, sealed: &[u8], keys: &TokenKeys) -> String {
    let reason = keys.records.open(sealed, &<[u8; 16]>::from(message));
    reason
        .and_then(|reason| String::from_utf8(reason).ok())
        .unwrap_or_else(|| "(The reason cannot be read.)".into())
}

fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("records have no maps, and their fields cannot fail")
}

/// Set in a header's first byte where it has tagged fields.
const HAS_TAGGED_FIELDS: u8 = 0x80;
const AUTHOR_IDENTITY: u64 = 1;
const AUTHOR_SESSION: u64 = 2;

/// All of a message but its id, times and payload.
///
/// It is stored as one byte for the form, four optional texts in the order below, and then each topic. A text is
/// its length plus one and its UTF-8, or zero where it is absent. Numbers are LEB128.
///
/// To leave room for later fields, the first byte may have [`HAS_TAGGED_FIELDS`]. A count of fields then follows it,
/// and for each a tag, a length and that many bytes. A reader skips the tags that it does not know. The tags in use
/// are those of the author. A stored header is never rewritten, since the checksum and the encryption cover it.
pub(super) struct Header {
    pub form: ContentForm,
    pub media_type: Option<Arc<str>>,
    pub original_id: Option<Arc<str>>,
    pub request_id: Option<Arc<str>>,
    pub protocol_data: Option<Arc<str>>,
    pub author: Option<Arc<Author>>,
    pub topics: Arc<[Topic]>,
}

impl Header {
    pub fn write(message: &StoredMessage) -> Bytes {
        let mut out = Vec::with_capacity(64);
        out.push(match message.content.form() {
            ContentForm::Binary => 0,
            ContentForm::Text => 1,
            ContentForm::Json => 2,
            ContentForm::Xml => 3,
            ContentForm::QuotedXml => 4,
        });
        if let Some(author) = &message.author {
            let fields = [(AUTHOR_IDENTITY, &author.identity), (AUTHOR_SESSION, &author.session)];
            let fields = fields.iter().filter_map(|(tag, text)| Some((*tag, text.as_deref()?)));
            out[0] |= HAS_TAGGED_FIELDS;
            put_number(&mut out, fields.clone().count() as u64);
            for (tag, text) in fields {
                put_number(&mut out, tag);
                put_number(&mut out, text.len() as u64);
                out.extend(text.as_bytes());
            }
        }
        let texts = [&message.original_id, &message.request_id, &message.protocol_data].map(Option::as_deref);
        let topics = message.topics.iter().map(|topic| Some(topic.as_str()));
        for text in [message.content.media_type()].into_iter().chain(texts).chain(topics) {
            put_number(&mut out, text.map_or(0, |text| text.len() as u64 + 1));
            out.extend(text.unwrap_or_default().as_bytes());
        }
        out.into()
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Failure> {
        Self::parse(bytes).ok_or_else(|| Failure::damaged("a message's header cannot be read"))
    }

    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let forms = [
            ContentForm::Binary,
            ContentForm::Text,
            ContentForm::Json,
            ContentForm::Xml,
            ContentForm::QuotedXml,
        ];
        let first = *bytes.split_off_first()?;
        let form = *forms.get(usize::from(first & !HAS_TAGGED_FIELDS))?;
        let mut author = None::<Author>;
        if first & HAS_TAGGED_FIELDS != 0 {
            for _ in 0..take_number(&mut bytes)? {
                let (tag, length) = (take_number(&mut bytes)?, take_number(&mut bytes)?);
                let value = bytes.split_off(..usize::try_from(length).ok()?)?;
                let field = match tag {
                    AUTHOR_IDENTITY => &mut author.get_or_insert_default().identity,
                    AUTHOR_SESSION => &mut author.get_or_insert_default().session,
                    _ => continue,
                };
                *field = Some(std::str::from_utf8(value).ok()?.to_owned());
            }
        }
        let mut text = || take_text(&mut bytes).map(|text| text.map(Arc::from));
        let (media_type, original_id, request_id, protocol_data) = (text()?, text()?, text()?, text()?);
        let mut topics = Vec::new();
        while !bytes.is_empty() {
            topics.push(Topic::new(take_text(&mut bytes)??).ok()?);
        }
        Some(Self {
            form,
            media_type,
            original_id,
            request_id,
            protocol_data,
            author: author.map(Arc::new),
            topics: topics.into(),
        })
    }
}

/// Session numbers in rising order, each as its distance from the one before.
pub(super) fn write_receivers(mut numbers: Vec<i64>) -> Bytes {
    numbers.sort_unstable();
    let (mut out, mut last) = (Vec::new(), 0);
    for number in numbers {
        put_number(&mut out, number.abs_diff(std::mem::replace(&mut last, number)));
    }
    out.into()
}

pub(super) fn read_receivers(mut bytes: &[u8]) -> impl Iterator<Item = i64> {
    let mut last = 0i64;
    std::iter::from_fn(move || {
        last = last.checked_add_unsigned(take_number(&mut bytes)?)?;
        Some(last)
    })
}

fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a str>> {
    let Some(length) = take_number(bytes)?.checked_sub(1) else { return Some(None) };
    std::str::from_utf8(bytes.split_off(..usize::try_from(length).ok()?)?).ok().map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_with_fields_of_a_later_release_is_read_without_them() {
        let known = b"\x04a/b\x00\x00\x00\x02t";
        let header = Header::read(&[&[0x81, 2, 7, 3, b'x', b'y', b'z', 9, 0], &known[..]].concat()).unwrap();
        assert_eq!((header.form, header.media_type.as_deref()), (ContentForm::Text, Some("a/b")));
        assert_eq!(*header.topics, [Topic::new("t").unwrap()]);
        assert!(Header::read(&[0x81, 1, 7, 200]).is_err());
    }
}
