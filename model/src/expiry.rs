//! How long a message lives.

use std::{fmt, str::FromStr, time::Duration};

use isbm_formats::duration::XsDuration;
use jiff::{Span, Timestamp, tz::TimeZone};

use crate::Fault;

/// The time after its post at which a message expires: an `xs:duration` such as `PT30S` or `P1Y2M`.
///
/// Years and months go by the calendar. A negative one asks for the provider's default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry {
    negative: bool,
    months: u64,
    rest: Duration,
}

impl Expiry {
    /// Whether it is below zero, which ISBM 2 reads as no expiry given.
    pub fn is_negative(self) -> bool {
        self.negative
    }

    /// The moment that lies this long after `start`, ignoring the sign, or `None` where that is beyond the
    /// year 9999. Both are in milliseconds since 1970.
    #[doc(hidden)]
    pub fn after(self, start: i64) -> Option<i64> {
        let mut moment = Timestamp::from_millisecond(start).ok()?;
        if self.months > 0 {
            let months = Span::new().try_months(i64::try_from(self.months).ok()?).ok()?;
            moment = moment.to_zoned_datetime(TimeZone::UTC).checked_add(months).ok()?.timestamp();
        }
        Some(moment.checked_add(self.rest).ok()?.as_millisecond())
    }

    fn parse(text: &str) -> Option<Self> {
        let parts = XsDuration::parse(text)?;
        let (months, rest) = (parts.months(), parts.fixed_length());
        Some(Self { negative: parts.negative && (months > 0 || !rest.is_zero()), months, rest })
    }
}

impl FromStr for Expiry {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        Self::parse(text.trim()).ok_or_else(|| {
            let shown: String = text.chars().take(40).collect();
            Fault::parameter(format!(
                "Expiry {shown:?} is not an xs:duration; write it like PT30S, PT12H or P7D"
            ))
        })
    }
}

impl From<Duration> for Expiry {
    fn from(rest: Duration) -> Self {
        Self { negative: false, months: 0, rest }
    }
}

/// Writes a valid `xs:duration`, so weeks come out as days.
impl fmt::Display for Expiry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |f: &mut fmt::Formatter<'_>, count: u64, unit: char| match count {
            0 => Ok(()),
            _ => write!(f, "{count}{unit}"),
        };
        let (seconds, nanos) = (self.rest.as_secs(), self.rest.subsec_nanos());
        if self.months == 0 && self.rest.is_zero() {
            return f.write_str("PT0S");
        }
        f.write_str(if self.negative { "-P" } else { "P" })?;
        part(f, self.months / 12, 'Y')?;
        part(f, self.months % 12, 'M')?;
        part(f, seconds / 86_400, 'D')?;
        if seconds % 86_400 == 0 && nanos == 0 {
            return Ok(());
        }
        f.write_str("T")?;
        part(f, seconds / 3_600 % 24, 'H')?;
        part(f, seconds / 60 % 60, 'M')?;
        match nanos {
            0 => part(f, seconds % 60, 'S'),
            _ => write!(f, "{}.{}S", seconds % 60, format!("{nanos:09}").trim_end_matches('0')),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expiry(text: &str) -> Expiry {
        text.parse().unwrap()
    }

    #[test]
    fn durations_are_written_in_their_canonical_form() {
        for (given, written) in [
            ("P1Y14M3DT4H5M6.50S", "P2Y2M3DT4H5M6.5S"),
            ("P2W", "P14D"),
            (" PT90M\n", "PT1H30M"),
            ("-PT1S", "-PT1S"),
            ("-P0D", "PT0S"),
            ("PT.5S", "PT0.5S"),
        ] {
            assert_eq!(expiry(given).to_string(), written);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in [
            "", "P", "PT", "P1DT", "xxPzz", "P1S", "PT1D", "P1M1Y", "P-1D", "P1.5D", "PT.S", "p1d", "30",
            "PT1S1S",
        ] {
            assert!(text.parse::<Expiry>().is_err(), "{text}");
        }
    }

    #[test]
    fn months_follow_the_calendar() {
        let at = |text: &str| text.parse::<Timestamp>().unwrap().as_millisecond();
        assert_eq!(expiry("P1M").after(at("2024-01-31T10:00:00Z")), Some(at("2024-02-29T10:00:00Z")));
        assert_eq!(expiry("P1YT1S").after(at("2024-02-29T00:00:00Z")), Some(at("2025-02-28T00:00:01Z")));
    }

    #[test]
    fn a_huge_duration_never_ends() {
        for text in ["P99999Y", "P99999999999999999999999999D", "PT99999999999999999999999.999999999999S"] {
            assert_eq!(expiry(text).after(0), None);
        }
    }
}
