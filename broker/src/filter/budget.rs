//! How much work one filter may do on one message.

/// Enough for any sensible filter on a small message, and spent in milliseconds.
const BASE_STEPS: usize = 500_000;
const STEPS_PER_BYTE: usize = 16;
const BRIEF_STEPS: usize = 30_000;

/// Keeping a node or a string costs steps in proportion to its size, so the budget bounds memory too.
const STEPS_PER_KEPT_NODE: usize = 4;
const BUILT_BYTES_PER_STEP: usize = 2;
const SCANNED_BYTES_PER_STEP: usize = 8;

/// The filter needed more work than the message's size allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct OverBudget;

pub(super) type Bounded<T> = Result<T, OverBudget>;

/// The steps left. A step is about one visit to a node.
pub(super) struct Budget(std::cell::Cell<usize>);

impl Budget {
    /// About as long as a call takes anyway, so an async thread can afford it.
    pub(super) fn brief() -> Self {
        Self(BRIEF_STEPS.into())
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
    pub(super) fn keep(&self, nodes: usize) -> Bounded<()> {
        self.spend(nodes.saturating_mul(STEPS_PER_KEPT_NODE))
    }

    #[inline]
    pub(super) fn build(&self, bytes: usize) -> Bounded<()> {
        self.spend(1 + bytes / BUILT_BYTES_PER_STEP)
    }

    #[inline]
    pub(super) fn scan(&self, bytes: usize) -> Bounded<()> {
        self.spend(1 + bytes / SCANNED_BYTES_PER_STEP)
    }
}
