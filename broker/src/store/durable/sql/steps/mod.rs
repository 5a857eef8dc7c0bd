//! The steps of the [`Store`](crate::store::Store) trait, as methods of a [`ChannelBatch`](super::ChannelBatch).
//!
//! A `pub(crate)` method is a whole step, which `SqlStore` submits. The others are parts that steps share. A step
//! runs with its channel locked, so it need not think of other callers. The exceptions are `find_sweep_tasks`, and the
//! two steps of `read_marks` that change sessions from the upkeep lane, which is safe because SQLite has one writer.
//!
//! | file | steps |
//! |---|---|
//! | `channels` | creating, changing and ending channels and sessions |
//! | `posting`, `expiring` | adding messages, and taking expired ones from the queues |
//! | `entries` | finding and removing queue entries, for the next four |
//! | `reading`, `read_marks` | the standard's Read and Remove |
//! | `receiving`, `set_aside` | batches, leases and set-aside messages |
//! | `retained` | reading without a queue: by cursor, or a topic's latest |
//! | `callbacks` | the calls that listeners are still to get |
//! | `sweeping` | freeing rows in the background |

mod callbacks;
mod channels;
mod entries;
mod expiring;
mod posting;
mod read_marks;
mod reading;
mod receiving;
mod retained;
mod set_aside;
mod sweeping;

pub(super) use callbacks::SERVER_TIMEOUT;
pub(super) use channels::{EncodedChannel, EncodedSession};
pub(super) use posting::PostOutcome;
pub(super) use read_marks::UnsyncedReaders;
pub(crate) use reading::EncodedRead;
pub(crate) use retained::RetainedRead;
