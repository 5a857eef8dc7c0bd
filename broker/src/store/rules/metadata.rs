//! The limit on what channels and sessions hold.

use crate::{
    Limits,
    store::{StoreError, StoreResult},
};

/// Checks a change of `added` bytes where `held` count toward `metadata_bytes` already. What frees bytes is always
/// allowed, so that a token can be revoked on a bus that is over its limit.
pub(crate) fn check_metadata(held: i64, added: i64, limits: &Limits) -> StoreResult<()> {
    if added > 0 && (held + added).max(0).cast_unsigned() > limits.metadata_bytes {
        return Err(StoreError::Full { key: "metadata_bytes", limit: limits.metadata_bytes });
    }
    Ok(())
}
