use std::str::FromStr;

use super::{ValueError, is_digits, lexical};
use crate::xml::trim;

/// An `xs:duration` such as `P1DT12H`. Values are equal when they are written alike.
///
/// ISO 8601's weeks are read too, and become days, since XML Schema has none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Duration(String);

lexical!(Duration);

/// The numbers before each of these letters, which must come in this order. An absent one is empty.
fn numbers<const N: usize>(mut text: &str, letters: [char; N]) -> Option<[&str; N]> {
    let mut valid = true;
    let numbers = letters.map(|letter| {
        let length = text.bytes().take_while(|b| b.is_ascii_digit() || *b == b'.').count();
        let Some(rest) = text[length..].strip_prefix(letter) else { return "" };
        let number = &std::mem::replace(&mut text, rest)[..length];
        valid &= is_digits(number) || (letter == 'S' && is_digits(&number.replacen('.', "", 1)));
        number
    });
    (valid && text.is_empty()).then_some(numbers)
}

/// Years, months, weeks and days; then hours, minutes and seconds.
fn parts(text: &str) -> Option<([&str; 4], [&str; 3])> {
    let body = text.strip_prefix('-').unwrap_or(text).strip_prefix('P')?;
    if body.is_empty() || body.ends_with('T') {
        return None;
    }
    let (date, time) = body.split_once('T').unwrap_or((body, ""));
    Some((numbers(date, ['Y', 'M', 'W', 'D'])?, numbers(time, ['H', 'M', 'S'])?))
}

fn count(digits: &str) -> u64 {
    if digits.is_empty() { 0 } else { digits.parse().unwrap_or(u64::MAX) }
}

impl Duration {
    /// Whether it is written with a minus sign.
    pub fn is_negative(&self) -> bool {
        self.0.starts_with('-')
    }

    /// The length, to the nanosecond. There is none if it is negative or too long, or has years or
    /// months, whose length depends on the calendar.
    pub fn to_std(&self) -> Option<std::time::Duration> {
        let ([years, months, _, days], [hours, minutes, seconds]) = parts(&self.0)?;
        let (seconds, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
        let units = [(days, 86_400), (hours, 3_600), (minutes, 60), (seconds, 1)];
        let total: u128 = units.iter().map(|(digits, unit)| u128::from(count(digits)) * unit).sum();
        let total = u64::try_from(total).ok().filter(|total| *total < u64::MAX)?;
        let length = std::time::Duration::new(total, format!("{fraction:0<9.9}").parse().ok()?);
        (count(years) == 0 && count(months) == 0 && (!self.is_negative() || length.is_zero()))
            .then_some(length)
    }
}

impl FromStr for Duration {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = trim(text);
        let ([_, _, weeks, days], _) =
            parts(text).ok_or_else(|| ValueError::new(text, "a duration such as PT5M"))?;
        if weeks.is_empty() {
            return Ok(Self(text.into()));
        }
        let written = if days.is_empty() { format!("{weeks}W") } else { format!("{weeks}W{days}D") };
        let days = count(weeks).saturating_mul(7).saturating_add(count(days));
        Ok(Self(text.replacen(&written, &format!("{days}D"), 1)))
    }
}

impl From<std::time::Duration> for Duration {
    fn from(length: std::time::Duration) -> Self {
        let seconds = format!("{}.{:09}", length.as_secs(), length.subsec_nanos());
        Self(format!("PT{}S", seconds.trim_end_matches('0').trim_end_matches('.')))
    }
}
