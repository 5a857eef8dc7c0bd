//! Limits the memory that messages take on their way out, as replies or as pushes to listeners.
//!
//! A reader has a [`Reservation`], which must cover a message before the store loads it. The bytes come from a
//! [`BytePool`], and go back when the reply has been written. A reader that is slow therefore holds bytes that others
//! may need, and three rules keep it from holding them up:
//!
//! - A quarter of the pool is kept for messages of up to a 64th of it. With 128 MiB, that is 32 MiB for those up to 2 MiB.
//! - One *owner*, which is a channel or a listener's host, gets at most two thirds of either part.
//! - A message that fits may pass a larger one that is waiting. Those that do hold at most an eighth of their part, so
//!   the larger one still gets its turn.

use std::{
    collections::{HashMap, VecDeque},
    fmt,
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::{Error, Id};

/// A message of up to this size needs no reservation. The limits on connections and sessions bound those.
pub(crate) const FREE_BYTES: u64 = 32 << 10;

/// The bytes that all replies, or all pushes, may take. Clones share them.
#[derive(Clone)]
pub struct BytePool(Arc<Pool>);

struct Pool {
    medium: Arc<Part>,
    large: Arc<Part>,
    /// The largest medium message.
    medium_bytes: u64,
    max_wait: Duration,
}

struct Part {
    size: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    held: u64,
    /// How much of that went to messages that passed a waiting one.
    held_by_passers: u64,
    held_by_owner: HashMap<Id, u64>,
    waiting: VecDeque<(Id, u64, oneshot::Sender<BytePermit>)>,
}

/// The right to hold a number of bytes. Dropping it returns them to the pool.
pub struct BytePermit {
    part: Arc<Part>,
    owner: Id,
    bytes: u64,
    has_passed: bool,
}

impl Part {
    fn is_within_share(&self, state: &State, owner: Id, bytes: u64) -> bool {
        state.held_by_owner.get(&owner).is_none_or(|held| held + bytes <= self.size / 3 * 2)
    }

    /// `has_passed` says that an earlier message is waiting for these bytes.
    fn grant(
        self: &Arc<Self>,
        state: &mut State,
        owner: Id,
        bytes: u64,
        has_passed: bool,
    ) -> Option<BytePermit> {
        let fits = state.held + bytes <= self.size
            && self.is_within_share(state, owner, bytes)
            && (!has_passed || state.held_by_passers + bytes <= self.size / 8);
        fits.then(|| {
            state.held += bytes;
            state.held_by_passers += if has_passed { bytes } else { 0 };
            *state.held_by_owner.entry(owner).or_default() += bytes;
            BytePermit { part: self.clone(), owner, bytes, has_passed }
        })
    }

    fn try_take(self: &Arc<Self>, owner: Id, bytes: u64) -> Option<BytePermit> {
        let state = &mut *self.state.lock();
        // One that waits only for its owner's share is in the way of nobody but that owner.
        let has_passed = state.waiting.iter().any(|(earlier, bytes, waiter)| {
            !waiter.is_closed() && (*earlier == owner || self.is_within_share(state, *earlier, *bytes))
        });
        self.grant(state, owner, bytes, has_passed)
    }

    /// Gives bytes to each waiting message that may have them now.
    fn serve_waiting(self: &Arc<Self>) {
        let mut granted = Vec::new();
        let mut state = self.state.lock();
        let (mut is_anyone_short, mut owners_at_their_share) = (false, Vec::new());
        for (owner, bytes, waiter) in std::mem::take(&mut state.waiting) {
            if waiter.is_closed() {
                continue;
            }
            let is_owner_waiting = owners_at_their_share.contains(&owner);
            if let Some(permit) = self.grant(&mut state, owner, bytes, is_anyone_short || is_owner_waiting) {
                granted.push((waiter, permit));
                continue;
            }
            if !is_owner_waiting {
                match self.is_within_share(&state, owner, bytes) {
                    true => is_anyone_short = true,
                    false => owners_at_their_share.push(owner),
                }
            }
            state.waiting.push_back((owner, bytes, waiter));
        }
        // A permit whose waiter has just gone is dropped here, which takes the lock again.
        drop(state);
        granted.into_iter().for_each(|(waiter, permit)| drop(waiter.send(permit)));
    }
}

impl Drop for BytePermit {
    fn drop(&mut self) {
        let mut state = self.part.state.lock();
        state.held -= self.bytes;
        state.held_by_passers -= if self.has_passed { self.bytes } else { 0 };
        let held = state.held_by_owner.entry(self.owner).or_default();
        *held -= self.bytes;
        if *held == 0 {
            state.held_by_owner.remove(&self.owner);
        }
        drop(state);
        self.part.serve_waiting();
    }
}

impl BytePool {
    /// A pool of `bytes`, for which nobody waits longer than `max_wait`.
    pub fn new(bytes: usize, max_wait: Duration) -> Self {
        let part = |size: u64| Arc::new(Part { size: size.max(1), state: Mutex::default() });
        let bytes = bytes as u64;
        Self(Arc::new(Pool {
            medium: part(bytes / 4),
            large: part(bytes - bytes / 4),
            medium_bytes: bytes / 64,
            max_wait,
        }))
    }

    /// A reservation that covers nothing yet. Its bytes count toward the channel that it is used on.
    pub fn reservation(&self) -> Reservation {
        Reservation::new(self, None)
    }

    /// One whose bytes count toward `owner`.
    pub(crate) fn reservation_of(&self, owner: Id) -> Reservation {
        Reservation::new(self, Some(owner))
    }

    /// The part for a message, and what the message takes of it. One that is larger than the part takes all, and so goes alone.
    fn part_for(&self, bytes: u64) -> (&Arc<Part>, u64) {
        let part = if bytes <= self.0.medium_bytes { &self.0.medium } else { &self.0.large };
        (part, bytes.min(part.size))
    }
}

/// The bytes that one reply or push may hold. Clones share them.
#[derive(Clone)]
pub struct Reservation {
    held: Arc<Held>,
    may_wait: bool,
}

struct Held {
    pool: BytePool,
    owner: Option<Id>,
    /// With the size of message that it covers.
    permit: Mutex<Option<(BytePermit, u64)>>,
}

impl Reservation {
    fn new(pool: &BytePool, owner: Option<Id>) -> Self {
        Self { held: Arc::new(Held { pool: pool.clone(), owner, permit: Mutex::new(None) }), may_wait: true }
    }

    /// The same reservation, for a reply that has messages already. It keeps what it holds, and fails where it would wait.
    #[must_use]
    pub fn without_waiting(&self) -> Self {
        Self { may_wait: false, ..self.clone() }
    }

    /// Grows to cover `bytes` in all if that needs no waiting, and says whether it covers them.
    pub fn try_cover(&self, channel: Id, bytes: u64) -> bool {
        if bytes <= FREE_BYTES {
            return true;
        }
        let mut held = self.held.permit.lock();
        let (part, needed) = self.held.pool.part_for(bytes);
        match &mut *held {
            Some((_, covered)) if *covered >= bytes => true,
            Some((permit, covered)) if Arc::ptr_eq(&permit.part, part) && !permit.has_passed => {
                let state = &mut *part.state.lock();
                let more = needed - permit.bytes;
                let fits = more == 0
                    || (state.waiting.is_empty()
                        && state.held + more <= part.size
                        && part.is_within_share(state, permit.owner, more));
                if fits {
                    state.held += more;
                    *state.held_by_owner.entry(permit.owner).or_default() += more;
                    (permit.bytes, *covered) = (needed, bytes);
                }
                fits
            }
            _ => part
                .try_take(self.held.owner.unwrap_or(channel), needed)
                .map(|permit| *held = Some((permit, bytes)))
                .is_some(),
        }
    }

    /// Waits until it covers `bytes` in all. It gives back what it holds first, since two that each held a part of what
    /// they need could wait for each other.
    pub async fn cover(&self, channel: Id, bytes: u64) -> Result<(), Error> {
        if self.try_cover(channel, bytes) {
            return Ok(());
        }
        if !self.may_wait {
            return Err(at_limit());
        }
        drop(self.take());
        let ((part, needed), (waiter, granted)) = (self.held.pool.part_for(bytes), oneshot::channel());
        part.state.lock().waiting.push_back((self.held.owner.unwrap_or(channel), needed, waiter));
        part.serve_waiting();
        match tokio::time::timeout(self.held.pool.0.max_wait, granted).await {
            Ok(Ok(permit)) => {
                *self.held.permit.lock() = Some((permit, bytes));
                Ok(())
            }
            _ => {
                part.serve_waiting();
                Err(at_limit())
            }
        }
    }

    /// Takes what it holds, for the caller to keep until the reply is written. It can then be used for another.
    pub fn take(&self) -> Option<BytePermit> {
        self.held.permit.lock().take().map(|(permit, _)| permit)
    }
}

pub(crate) fn at_limit() -> Error {
    Error::Unavailable(
        "The server is at its limit (in_flight_bytes) of large bodies. Try again shortly.".into(),
    )
}

/// Whether a store may load a message of this size. Without a reservation there is no limit.
pub(crate) fn may_load(reservation: Option<&Reservation>, channel: Id, bytes: u64) -> bool {
    reservation.is_none_or(|reservation| reservation.try_cover(channel, bytes))
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").finish_non_exhaustive()
    }
}

impl fmt::Debug for BytePool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BytePool").finish_non_exhaustive()
    }
}

impl fmt::Debug for BytePermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BytePermit").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}
