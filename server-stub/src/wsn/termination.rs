//! Times, between XML Schema's forms and the broker's milliseconds.

use std::time::{Duration, SystemTime};

use isbm_api::wsn::soap::types::AbsoluteOrRelativeTimeType as Time;
use isbm_broker::Millis;
use isbm_model::Expiry;
use isbm_wire::xsd::{DateTime, Nillable};

/// A termination time that is not in the future.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Past;

/// When a subscription ends. It never does if the time is nil, or beyond the year 9999.
pub(super) fn ends_at(asked: &Nillable<Time>, now: Millis) -> Result<Option<Millis>, Past> {
    let end = match asked.value() {
        None => None,
        Some(Time::Duration(length)) => length
            .as_str()
            .parse::<Expiry>()
            .ok()
            .filter(|length| !length.is_negative())
            .ok_or(Past)?
            .after(now),
        Some(Time::DateTime(time)) if time.as_str().starts_with('-') => return Err(Past),
        Some(Time::DateTime(time)) => match time.to_system_time() {
            // Rounded up, since the standard allows a later end but no earlier one.
            Some(time) => {
                let since = time.duration_since(SystemTime::UNIX_EPOCH).map_err(|_| Past)?;
                Millis::try_from(since.as_nanos().div_ceil(1_000_000)).ok()
            }
            None => None,
        },
    };
    if end.is_some_and(|end| end <= now) { Err(Past) } else { Ok(end) }
}

pub(super) fn date_time(time: Millis) -> DateTime {
    (SystemTime::UNIX_EPOCH + Duration::from_millis(time.try_into().unwrap_or(0))).into()
}

pub(super) fn termination_time(ends_at: Option<Millis>) -> Nillable<DateTime> {
    ends_at.map(date_time).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_is_absolute_or_relative_and_must_be_in_the_future() {
        // 2024-01-31T00:00:00Z
        let now = 1_706_659_200_000;
        for (asked, end) in [
            ("PT0.5S", Ok(Some("2024-01-31T00:00:00.5Z"))),
            ("P1M", Ok(Some("2024-02-29T00:00:00Z"))),
            ("2024-01-31T00:00:01", Ok(Some("2024-01-31T00:00:01Z"))),
            ("2024-01-31T03:00:00.0001+02:00", Ok(Some("2024-01-31T01:00:00.001Z"))),
            ("P99999Y", Ok(None)),
            ("12024-01-01T00:00:00Z", Ok(None)),
            ("PT0S", Err(Past)),
            ("-PT1S", Err(Past)),
            ("2024-01-31T00:00:00Z", Err(Past)),
            ("1900-01-01T00:00:00Z", Err(Past)),
            ("-12024-01-01T00:00:00Z", Err(Past)),
        ] {
            let time = asked.parse().map_or_else(|_| Time::DateTime(asked.parse().unwrap()), Time::Duration);
            let found =
                ends_at(&Nillable::Value(time), now).map(|end| end.map(|end| date_time(end).to_string()));
            assert_eq!(found, end.map(|end| end.map(String::from)), "{asked}");
        }
        assert_eq!(ends_at(&Nillable::Nil, now), Ok(None));
    }
}
