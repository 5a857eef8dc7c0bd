//! Collects the constructs that the generator cannot turn into Rust, so that one run reports them all.
//!
//! A reader that meets one records it here, leaves out the smallest part that holds it, such as an
//! operation or a type, and carries on. When all is read, the run either fails with the whole list or,
//! if the user asked to skip them, writes the rest.

use std::cell::RefCell;

use crate::error::{Error, Result};

/// The file of the output that lists what was left out.
pub(crate) const SKIPPED_FILE: &str = "skipped.txt";

/// What one run has left out so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unsupported(RefCell<Vec<Error>>);

impl Unsupported {
    /// Records why a part is left out. `part` names it for the user, as in "the operation `getPump`".
    pub(crate) fn record(&self, part: &str, why: Error) {
        self.0.borrow_mut().push(why.affecting(part));
    }

    /// The value, or `None` once the error is recorded as the reason to leave out `part`.
    pub(crate) fn or_skip<T>(&self, part: &str, result: Result<T>) -> Option<T> {
        result.map_err(|why| self.record(part, why)).ok()
    }

    /// Ends a run. With `skip`, it gives the outcome and what was left out of it, in order of file and
    /// line. Without, anything that was left out is an error.
    pub(crate) fn finish<T>(&self, outcome: Result<T>, skip: bool) -> Result<(T, Vec<Error>)> {
        let mut found = self.0.take();
        found.sort_by_cached_key(|error| {
            (error.path().map(ToOwned::to_owned), error.line(), error.to_string())
        });
        found.dedup();
        match outcome {
            Ok(value) if skip || found.is_empty() => Ok((value, found)),
            Ok(_) => Err(found.remove(0).followed_by(found)),
            // What is left out may be the cause of the failure, so it is shown too.
            Err(fatal) => Err(fatal.followed_by(found)),
        }
    }
}
