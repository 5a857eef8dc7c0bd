//! The steps of the [`Store`](crate::store::Store) contract, as methods of a [`Turn`](super::Turn).

mod channels;
mod notices;
mod posting;
mod queues;
mod sweeping;

pub(super) use channels::{ChannelParts, SessionParts};
pub(super) use notices::LEASE;
pub(super) use posting::{SealedPost, Verdict};
pub(super) use queues::{Found, Progress};
