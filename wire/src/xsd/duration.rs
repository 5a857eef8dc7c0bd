use std::str::FromStr;

use isbm_formats::duration::XsDuration;

use super::{ValueError, lexical};
use crate::xml::trim;

/// An `xs:duration` such as `P1DT12H`. Values are equal when they are written alike.
///
/// ISO 8601's weeks are read too, and become days, since XML Schema has none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Duration(String);

lexical!(Duration);

impl Duration {
    /// Whether it is written with a minus sign.
    pub fn is_negative(&self) -> bool {
        self.0.starts_with('-')
    }

    /// The length, to the nanosecond. There is none if it is negative or too long, or has years or
    /// months, whose length depends on the calendar.
    pub fn to_std(&self) -> Option<std::time::Duration> {
        let parts = XsDuration::parse(&self.0)?;
        let length = parts.fixed_length();
        let is_exact = parts.months() == 0 && length.as_secs() < u64::MAX;
        (is_exact && (!parts.negative || length.is_zero())).then_some(length)
    }
}

impl FromStr for Duration {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = trim(text);
        let parts =
            XsDuration::parse(text).ok_or_else(|| ValueError::new(text, "a duration such as PT5M"))?;
        let (weeks, days) = parts.weeks_and_days();
        if weeks.is_empty() {
            return Ok(Self(text.into()));
        }
        let written = if days.is_empty() { format!("{weeks}W") } else { format!("{weeks}W{days}D") };
        Ok(Self(text.replacen(&written, &format!("{}D", parts.days()), 1)))
    }
}

impl From<std::time::Duration> for Duration {
    fn from(length: std::time::Duration) -> Self {
        let seconds = format!("{}.{:09}", length.as_secs(), length.subsec_nanos());
        Self(format!("PT{}S", seconds.trim_end_matches('0').trim_end_matches('.')))
    }
}
