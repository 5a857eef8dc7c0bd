//! The rules, filters and stores of an ISBM bus. It knows nothing of HTTP or of any binding.
//!
//! This crate is a part of `isbm-server`, and its items are public only so that the server can reach them.
//! Applications use `isbm-client` or `isbm-server`; nothing here is promised to stay as it is.
//!
//! A [`Broker`] checks each call, decides what it does, and has its store do that in one atomic step.

mod bus;
mod byte_pool;
mod caller;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod cipher;
mod clock;
mod error;
mod filter;
mod id;
mod protocol;
mod session;
mod settings;
mod store;
#[cfg(test)]
mod tests;
mod tokens;
mod topic_tree;

pub use bus::{
    AUDIT, Batch, Broker, Callback, CallbackKind, CallbackSender, ChannelInfo, Counts, Delivery, Event,
    EventKind, JournalSession, ListenerHealth, OnInvalid, OpenTo, Post, ReadOptions, ReceiveOptions, Schema,
    SchemaCheck, SchemaRule, SessionInfo, SessionStatus,
};
pub use byte_pool::{BytePermit, BytePool, Reservation};
pub use caller::{Caller, Directory, Grant, PasswordDigest, Role};
pub use clock::{Clock, Millis};
pub use error::Error;
pub use filter::{XPATH_FROM_ELEMENT, languages};
pub use id::Id;
pub use protocol::Protocol;
pub use session::{Interest, Schedule, SessionKind, SessionSpec};
pub use settings::{Limits, Settings, WhenFull};
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub use store::Rotation;
pub use store::{
    Author, DeclaredTopic, Disposal, Location, OpenError, Pkcs11Key, SetAsideMessage, StoreFacts,
    StoreOptions, StoreProblem,
};
pub use topic_tree::{Level, PatternStep, TopicPath, TopicPattern};
