//! What the memory store holds, counted toward `memory_bytes`.
//!
//! There are two sums. *Content* is what callers sent: payloads, and other texts where they are long. *Bookkeeping* is what
//! the store adds: log and queue entries, leases, callbacks and idempotency keys. The first 64 MiB of bookkeeping are
//! free, so that a small `memory_bytes` is all room for content.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use isbm_model::Topic;

const FREE_BOOKKEEPING: u64 = 64 << 20;

/// A message's entry in the log and its indexes.
pub(super) const LOG_ENTRY_BYTES: u64 = 384;
pub(super) const QUEUE_ENTRY_BYTES: u64 = 24;
/// A lease, a pending callback, an idempotency key, or the note of a message that is set aside.
pub(super) const RECORD_BYTES: u64 = 128;

/// Texts of up to this size in all are taken to be a part of the entry that has them.
const SHORT_TEXT_BYTES: usize = 128;

/// What texts of this size count as content.
pub(super) fn beyond_short(bytes: usize) -> u64 {
    bytes.saturating_sub(SHORT_TEXT_BYTES) as u64
}

/// What a message's topics count as content. Each may also be a key of the latest publications.
pub(super) fn topic_bytes(topics: &[Topic]) -> u64 {
    beyond_short(topics.iter().map(|topic| 32 + topic.as_str().len()).sum()) * 2
}

pub(super) struct Account {
    content: AtomicU64,
    bookkeeping: AtomicU64,
    limit: u64,
}

impl Account {
    pub fn new(limit: u64) -> Arc<Self> {
        Arc::new(Self { content: 0.into(), bookkeeping: 0.into(), limit })
    }

    /// What would count toward the limit with this much more.
    pub fn held_with(&self, more: Size) -> u64 {
        let bookkeeping = self.bookkeeping.load(Relaxed) + more.bookkeeping;
        self.content.load(Relaxed) + more.content + bookkeeping.saturating_sub(FREE_BOOKKEEPING)
    }

    pub fn has_room_for(&self, more: Size) -> bool {
        self.held_with(more) <= self.limit
    }

    /// Whether even readers must do without more memory. They may pass the limit by an eighth, since they free it.
    pub fn is_exhausted(&self) -> bool {
        self.held_with(Size::default()) > self.limit.saturating_add(self.limit / 8)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub content: u64,
    pub bookkeeping: u64,
}

/// One holder's part of the account. Dropping it gives that part back.
pub(super) struct Charge {
    account: Arc<Account>,
    size: Size,
}

impl Charge {
    pub fn new(account: &Arc<Account>, size: Size) -> Self {
        let mut charge = Self { account: account.clone(), size: Size::default() };
        charge.set(size);
        charge
    }

    pub fn account(&self) -> &Arc<Account> {
        &self.account
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn set(&mut self, size: Size) {
        let Self { account, size: before } = self;
        for (sum, before, now) in [
            (&account.content, before.content, size.content),
            (&account.bookkeeping, before.bookkeeping, size.bookkeeping),
        ] {
            if now != before {
                sum.fetch_add(now.wrapping_sub(before), Relaxed);
            }
        }
        *before = size;
    }

    pub fn add(&mut self, content: u64, bookkeeping: u64) {
        self.set(Size {
            content: self.size.content + content,
            bookkeeping: self.size.bookkeeping + bookkeeping,
        });
    }

    pub fn subtract(&mut self, content: u64, bookkeeping: u64) {
        self.set(Size {
            content: self.size.content - content,
            bookkeeping: self.size.bookkeeping - bookkeeping,
        });
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(Size::default());
    }
}
