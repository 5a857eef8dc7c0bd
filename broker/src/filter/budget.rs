//! Bounds the work that one filter may do on one message.
//!
//! Work is counted in steps, not in time, so that a filter gives the same result on every machine. A step is
//! about one visit to a node. Scanning text, building strings and keeping nodes cost steps too.

/// The steps that every filter gets. They are enough for any sensible filter on a small message, and take
/// milliseconds.
const BASE_STEPS: usize = 500_000;
const STEPS_PER_BYTE: usize = 16;
const INLINE_STEPS: usize = 30_000;

/// Keeping a node or a string costs steps in proportion to its size, so the budget bounds memory too.
const STEPS_PER_KEPT_NODE: usize = 4;
const BUILT_BYTES_PER_STEP: usize = 2;
const SCANNED_BYTES_PER_STEP: usize = 8;

/// The filter needed more work than the message's size allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct OverBudget;

pub(super) type Bounded<T> = Result<T, OverBudget>;

/// The steps that are left.
pub(super) struct Budget(std::cell::Cell<usize>);

impl Budget {
    /// A budget that takes about as long as the rest of a call, so that an async thread can afford it.
    pub(super) fn inline() -> Self {
        Self(INLINE_STEPS.into())
    }

    pub(super) fn for_message(bytes: usize) -> Self {
        Self(bytes.saturating_mul(STEPS_PER_BYTE).saturating_add(BASE_STEPS).into())
    }

    #[inline]
    pub(super) fn spend(&self, steps: usize) -> Bounded<()> {
        self.0.set(self.0.get().checked_sub(steps).ok_or(OverBudget)?);
        Ok(())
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
