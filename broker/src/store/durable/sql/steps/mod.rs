//! The steps of the [`Store`](crate::store::Store) contract, as methods of a [`ChannelBatch`](super::ChannelBatch).

mod callbacks;
mod channels;
mod posting;
mod queues;
mod sweeping;

pub(super) use callbacks::SERVER_TIMEOUT;
pub(super) use channels::{EncodedChannel, EncodedSession};
pub(super) use posting::{EncodedPost, PostOutcome};
pub(super) use queues::{EncodedMessage, Progress};
