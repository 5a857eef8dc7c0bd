//! Counts and times the calls that this server answers, for `/metrics` and the status page.
//!
//! There is one series of counters for each combination of binding, operation and fault. Every post, read and
//! remove is recorded, so recording takes two atomic additions, with no lock and no allocation. The labels
//! are static names from the API descriptions and never a caller's text, so the number of series is bounded.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use isbm_wire::http::Outcome;

/// The upper bounds of the latency buckets.
pub(super) const BOUNDS_IN_MICROSECONDS: [u64; 11] =
    [100, 250, 500, 1_000, 2_500, 10_000, 25_000, 100_000, 500_000, 2_500_000, 10_000_000];
/// There is one more bucket, for calls that are slower than the last bound.
const BUCKETS: usize = BOUNDS_IN_MICROSECONDS.len() + 1;
/// The size of the hash table: several times the number of series that all bindings can have together.
const SLOTS: usize = 1 << 13;

/// A fixed-size hash table with linear probing, from which nothing is removed. Its keys are the memory
/// addresses of the static names, which are cheaper to hash than their text.
pub(crate) struct CallMetrics(Box<[OnceLock<Box<Series>>]>);

struct Series {
    outcome: Outcome,
    buckets: [AtomicU64; BUCKETS],
    nanoseconds: AtomicU64,
    untimed: AtomicU64,
}

/// The calls of one operation in one binding.
#[derive(Default)]
pub(super) struct OperationTotals {
    pub calls: u64,
    pub faults: BTreeMap<&'static str, u64>,
    /// The calls in each latency bucket alone, without those of faster buckets.
    pub buckets: [u64; BUCKETS],
    pub time: Duration,
}

impl Default for CallMetrics {
    fn default() -> Self {
        Self((0..SLOTS).map(|_| OnceLock::new()).collect())
    }
}

impl CallMetrics {
    /// `took` is `None` for a call that asked to wait, whose time says nothing of the server.
    pub fn record(&self, outcome: Outcome, took: Option<Duration>) {
        let Some(series) = self.series(outcome) else { return };
        let Some(took) = took else {
            series.untimed.fetch_add(1, Relaxed);
            return;
        };
        let nanoseconds = u64::try_from(took.as_nanos()).unwrap_or(u64::MAX);
        let bucket = BOUNDS_IN_MICROSECONDS.iter().take_while(|bound| *bound * 1000 < nanoseconds).count();
        series.buckets[bucket].fetch_add(1, Relaxed);
        series.nanoseconds.fetch_add(nanoseconds, Relaxed);
    }

    fn series(&self, outcome: Outcome) -> Option<&Series> {
        let key = addresses(outcome);
        let mix = |hash: u64, (address, _)| {
            (hash.rotate_left(23) ^ address as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let first = (key.into_iter().fold(0, mix) >> (u64::BITS - SLOTS.ilog2())) as usize;
        let new = || {
            Box::new(Series {
                outcome,
                buckets: Default::default(),
                nanoseconds: 0.into(),
                untimed: 0.into(),
            })
        };
        (first..first + SLOTS)
            .map(|slot| &**self.0[slot % SLOTS].get_or_init(new))
            .find(|series| addresses(series.outcome) == key)
    }

    /// Adds up the series for each binding and operation.
    pub(super) fn totals(&self) -> BTreeMap<(&'static str, String), OperationTotals> {
        let mut totals = BTreeMap::<_, OperationTotals>::new();
        for series in self.0.iter().filter_map(OnceLock::get) {
            let Outcome { binding, operation, fault, .. } = series.outcome;
            // REST's operation names start in lower case. Use the standard's spelling for all bindings.
            let mut operation = operation.unwrap_or("Unknown").to_owned();
            if let Some(initial) = operation.get_mut(..1) {
                initial.make_ascii_uppercase();
            }
            // REST says "the queue is empty" with a bare 404, where a missing session is a SessionFault.
            let fault = fault.filter(|fault| !(*fault == "NotFound" && operation.starts_with("Read")));
            let operation_totals = totals.entry((binding, operation)).or_default();
            let mut calls = series.untimed.load(Relaxed);
            for (sum, bucket) in operation_totals.buckets.iter_mut().zip(&series.buckets) {
                let count = bucket.load(Relaxed);
                *sum += count;
                calls += count;
            }
            operation_totals.calls += calls;
            operation_totals.time += Duration::from_nanos(series.nanoseconds.load(Relaxed));
            if let Some(fault) = fault {
                *operation_totals.faults.entry(fault).or_default() += calls;
            }
        }
        totals
    }
}

fn addresses(outcome: Outcome) -> [(usize, usize); 3] {
    [Some(outcome.binding), outcome.operation, outcome.fault]
        .map(|name| name.map_or((0, 0), |name| (name.as_ptr().addr(), name.len())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_names_at_different_addresses_are_one_series() {
        let calls = CallMetrics::default();
        for _ in 0..2000 {
            let name: &'static str = String::from("postRequest").leak();
            calls.record(Outcome::new("rest", Some(name), None), None);
            calls.record(Outcome::new("rest", Some(name), Some("SessionFault")), None);
        }
        let totals = calls.totals();
        let operation_totals = &totals[&("rest", "PostRequest".to_owned())];
        assert_eq!(
            (totals.len(), operation_totals.calls, operation_totals.faults["SessionFault"]),
            (1, 4000, 2000)
        );
    }

    #[test]
    fn a_bucket_holds_the_calls_up_to_its_bound() {
        let calls = CallMetrics::default();
        for microseconds in [100, 101, 250, 10_000_001] {
            calls.record(Outcome::new("rest", None, None), Some(Duration::from_micros(microseconds)));
        }
        let operation_totals = calls.totals().into_values().next().unwrap();
        assert_eq!(operation_totals.buckets, [1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
        assert_eq!(operation_totals.time, Duration::from_micros(10_000_452));
    }
}
