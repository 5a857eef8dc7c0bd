//! The vocabulary of an ISBM bus, shared by the client and the server.
//!
//! Values are checked when they are made, so a [`ChannelUri`], [`Topic`] or [`Expiry`] that exists is one
//! that every binding can carry.

mod channel;
mod content;
#[cfg(any(feature = "rest", feature = "soap"))]
#[doc(hidden)]
pub mod convert;
mod discovery;
mod expiry;
mod fault;
mod filter;
mod media_type;
mod message;
mod name;
mod token;
#[cfg(any(feature = "rest", feature = "soap"))]
mod typed_xml;

pub use channel::{Channel, ChannelType};
pub use content::Content;
#[doc(hidden)]
pub use content::ContentForm;
pub use discovery::{FilterLanguage, SecurityDetails, SupportedOperations};
pub use expiry::Expiry;
pub use fault::{Fault, FaultKind};
pub use filter::Filter;
#[doc(hidden)]
pub use media_type::MediaClass;
pub use message::Message;
#[doc(hidden)]
pub use name::is_xml_text;
pub use name::{ChannelUri, MessageId, SessionId, Topic};
pub use token::Token;
