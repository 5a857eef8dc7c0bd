//! Checks the times in a WS-Security header, which keep a recorded message from being replayed later.
//!
//! They are compared with the system's clock and not the bus's, because a test that moves the bus's clock
//! does not move the caller's.

use std::time::{Duration, SystemTime};

use isbm_model::Fault;
use isbm_wire::soap::Timestamp;
use isbm_wire::xsd::DateTime;

pub(super) fn check_timestamp(timestamp: &Timestamp, skew: Duration) -> Result<(), Fault> {
    let now = SystemTime::now();
    let time = |given: &Option<DateTime>| given.as_ref().map(DateTime::to_system_time);
    let problem = match (time(&timestamp.created), time(&timestamp.expires)) {
        (Some(None), _) | (_, Some(None)) => "holds a time that is out of range",
        (_, Some(Some(expires))) if expires <= now => "has expired",
        (Some(Some(created)), _) if created > now + skew => "was created in the future",
        (Some(Some(created)), None) if now.duration_since(created).is_ok_and(|age| age > skew) => {
            "is too old"
        }
        _ => return Ok(()),
    };
    Err(Fault::parameter(format!(
        "Timestamp {problem}; check the sender's clock, which differs from ours or is not in UTC"
    )))
}

/// How much longer a digest or a signature that was made at `created` stays fresh, or `None` if it is not.
pub(super) fn fresh_for(created: &str, skew: Duration) -> Option<Duration> {
    time_left(created.trim().parse::<DateTime>().ok()?.to_system_time()?, skew)
}

/// The same, for a time that has been read already.
pub(super) fn time_left(created: SystemTime, skew: Duration) -> Option<Duration> {
    let left = created.checked_add(skew)?.duration_since(SystemTime::now()).ok()?;
    (left <= skew * 2).then_some(left)
}
