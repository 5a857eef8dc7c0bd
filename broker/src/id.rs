//! The ids of sessions, messages and channels.

use std::fmt;

use isbm_model::MessageId;
use uuid::Uuid;

/// A UUID. It may be a session's, which is a random secret, so `Debug` shows only its start.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(Uuid);

/// A map with a quick hash. Use it only for keys that the bus has made itself, since a caller could choose keys
/// that collide.
pub(crate) type FastMap<K, V> = foldhash::HashMap<K, V>;

impl Id {
    /// The id that nothing has.
    pub const NIL: Self = Self(Uuid::nil());

    pub(crate) fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// A message's id: the low 40 bits of the time, then 82 random ones, so that a store's index of ids grows
    /// at its end. It is marked as version 4, since many clients' checks know no later version.
    pub(crate) fn for_message(now: crate::Millis) -> Self {
        let mut bytes = Uuid::new_v4().into_bytes();
        bytes[..5].copy_from_slice(&now.to_be_bytes()[3..]);
        Self::from(bytes)
    }

    /// Reads the hyphenated form that the bus gives out, with any white space around it. Case is ignored, since
    /// databases such as SQL Server give a UUID back in upper case.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim_ascii();
        Uuid::try_parse(text).ok().filter(|_| text.len() == 36).map(Self)
    }

    /// The first eight digits: enough to follow a session through a log, and of no use to a caller.
    pub fn short(self) -> String {
        format!("{:08x}", self.0.as_fields().0)
    }

    /// A session's name in the status page and the administration API: its first digits, and some of a hash that
    /// tells apart the sessions that share them. It needs no key, so every server gives the same, and the 90 random
    /// bits that it hides cannot be searched for.
    pub fn handle(self) -> String {
        let hash = ring::digest::digest(&ring::digest::SHA256, self.0.as_bytes());
        let tail: String = hash.as_ref()[..4].iter().map(|byte| format!("{byte:02x}")).collect();
        format!("{}.{tail}", self.short())
    }

    /// The id in the model's type.
    pub(crate) fn to_message_id(self) -> MessageId {
        MessageId::new(self.0.hyphenated().encode_lower(&mut Uuid::encode_buffer()))
            .expect("a UUID is a valid id")
    }
}

impl From<Id> for [u8; 16] {
    fn from(id: Id) -> Self {
        id.0.into_bytes()
    }
}

impl From<[u8; 16]> for Id {
    fn from(bytes: [u8; 16]) -> Self {
        Self(Uuid::from_bytes(bytes))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.hyphenated().fmt(f)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}…", self.short())
    }
}
