//! The rules of queues, as pure functions that every store calls.
//!
//! The stores keep their data in very different shapes, so each gathers the facts and applies the changes in its
//! own way. What is to happen is decided here, once, so that the stores cannot come to differ.
//!
//! | module | decides |
//! |---|---|
//! | `sessions` | what kind of treatment a session gets, and when it has callbacks or is idle |
//! | `messages` | when a message has expired, and how much of it must be kept |
//! | `metadata` | whether a channel or a session fits within `metadata_bytes` |
//! | `posting` | who gets each message of a post, what a repeated key means, and which queues overflow |
//! | `reading` | what a standard Read gives, and what the Remove after it may take |
//! | `receiving` | what goes into a batch, and whose lease may be extended |

mod messages;
mod metadata;
mod posting;
mod reading;
mod receiving;
mod sessions;

pub(crate) use messages::*;
pub(crate) use metadata::*;
pub(crate) use posting::*;
pub(crate) use reading::*;
pub(crate) use receiving::*;
pub(crate) use sessions::*;
