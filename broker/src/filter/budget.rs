//! Bounds the work that one filter may do on one message.
//!
//! Work is counted in steps, not in time, so that a filter gives the same result on every machine. A step is
//! about one visit to a node. Scanning text, building strings and keeping nodes cost steps too.

use std::{cell::Cell, rc::Rc};

/// The steps that every filter gets. They are enough for any sensible filter on a small message, and take
/// milliseconds.
const BASE_STEPS: usize = 500_000;
const STEPS_PER_BYTE: usize = 16;
const INLINE_STEPS: usize = 30_000;

/// A filter reaches a [`Checkpoint`] after every so many steps, which take about a millisecond.
const STEPS_PER_CHECKPOINT: usize = 30_000;

/// No single string or list of nodes may be larger than both this many times the message and [`BASE_VALUE_BYTES`].
const VALUE_BYTES_PER_BYTE: usize = 4;
const BASE_VALUE_BYTES: usize = 32 << 20;

/// Keeping a node or a string costs steps in proportion to its size, so the budget bounds memory too.
const STEPS_PER_KEPT_NODE: usize = 4;
const BUILT_BYTES_PER_STEP: usize = 2;
const SCANNED_BYTES_PER_STEP: usize = 8;

/// The filter needed more work than the message's size allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct OverBudget;

pub(super) type Bounded<T> = Result<T, OverBudget>;

/// Called now and then while a filter runs. It may block to let other work go first, and says whether to go on.
pub(crate) type Checkpoint = Rc<dyn Fn() -> bool>;

/// The steps that one filter gets for a message of this size.
pub(crate) fn steps_for(bytes: usize) -> usize {
    bytes.saturating_mul(STEPS_PER_BYTE).saturating_add(BASE_STEPS)
}

/// The steps that are left.
pub(super) struct Budget {
    before_checkpoint: Cell<usize>,
    after_checkpoint: Cell<usize>,
    checkpoint: Option<Checkpoint>,
    value_bytes: usize,
}

impl Budget {
    /// A budget that takes about as long as the rest of a call, so that an async thread can afford it.
    pub(super) fn inline() -> Self {
        Self::new(INLINE_STEPS, 0, None)
    }

    pub(super) fn for_message(bytes: usize) -> Self {
        Self::new(steps_for(bytes), bytes, None)
    }

    pub(super) fn new(steps: usize, message_bytes: usize, checkpoint: Option<Checkpoint>) -> Self {
        let first = if checkpoint.is_some() { 0 } else { steps };
        Self {
            before_checkpoint: first.into(),
            after_checkpoint: (steps - first).into(),
            checkpoint,
            value_bytes: message_bytes.saturating_mul(VALUE_BYTES_PER_BYTE).max(BASE_VALUE_BYTES),
        }
    }

    #[inline]
    pub(super) fn spend(&self, steps: usize) -> Bounded<()> {
        match self.before_checkpoint.get().checked_sub(steps) {
            Some(left) => {
                self.before_checkpoint.set(left);
                Ok(())
            }
            None => self.spend_past_checkpoint(steps),
        }
    }

    #[cold]
    fn spend_past_checkpoint(&self, steps: usize) -> Bounded<()> {
        let left = (self.before_checkpoint.get() + self.after_checkpoint.get()).checked_sub(steps);
        let left = left.filter(|_| self.checkpoint.as_ref().is_none_or(|go_on| go_on())).ok_or(OverBudget)?;
        self.before_checkpoint.set(left.min(STEPS_PER_CHECKPOINT));
        self.after_checkpoint.set(left.saturating_sub(STEPS_PER_CHECKPOINT));
        Ok(())
    }

    /// Checks a string or a list that is still growing. On a large message, the steps alone would allow a gigabyte.
    #[inline]
    pub(super) fn check_size<T>(&self, value: &[T]) -> Bounded<()> {
        if size_of_val(value) > self.value_bytes { Err(OverBudget) } else { Ok(()) }
    }

    #[inline]
    pub(super) fn spend_on_nodes(&self, nodes: usize) -> Bounded<()> {
        self.spend(nodes.saturating_mul(STEPS_PER_KEPT_NODE))
    }

    #[inline]
    pub(super) fn spend_on_string(&self, bytes: usize) -> Bounded<()> {
        self.spend(1 + bytes / BUILT_BYTES_PER_STEP)
    }

    #[inline]
    pub(super) fn spend_on_scan(&self, bytes: usize) -> Bounded<()> {
        self.spend(1 + bytes / SCANNED_BYTES_PER_STEP)
    }
}
