//! Lengths of time, as XML Schema writes them and as people do.

use std::time::Duration;

/// The parts of an `xs:duration` such as `-P1Y2M3DT4H5M6.5S`. ISO 8601's weeks (`P2W`) are read too.
///
/// Each part is kept as its digits, and is empty if it was left out. XML Schema sets no limit on their size.
#[derive(Clone, Copy, Debug)]
pub struct XsDuration<'a> {
    /// Whether it is written with a minus sign.
    pub negative: bool,
    /// Years, months, weeks and days.
    date: [&'a str; 4],
    /// Hours, minutes and seconds. Only the seconds can have a fraction.
    time: [&'a str; 3],
}

impl<'a> XsDuration<'a> {
    /// Returns `None` for anything but a duration without spaces around it.
    pub fn parse(text: &'a str) -> Option<Self> {
        let body = text.strip_prefix('-').unwrap_or(text).strip_prefix('P')?;
        if body.is_empty() || body.ends_with('T') {
            return None;
        }
        let (date, time) = body.split_once('T').unwrap_or((body, ""));
        Some(Self {
            negative: text.starts_with('-'),
            date: numbers(date, ['Y', 'M', 'W', 'D'])?,
            time: numbers(time, ['H', 'M', 'S'])?,
        })
    }

    /// The years and months, in months. Their length in time depends on the calendar. It saturates.
    pub fn months(&self) -> u64 {
        let [years, months, ..] = self.date;
        total([(years, 12), (months, 1)])
    }

    /// The weeks and days, in days. It saturates.
    pub fn days(&self) -> u64 {
        let [.., weeks, days] = self.date;
        total([(weeks, 7), (days, 1)])
    }

    /// The digits of the weeks and of the days, as they are written.
    pub fn weeks_and_days(&self) -> (&'a str, &'a str) {
        (self.date[2], self.date[3])
    }

    /// Everything but the years and months, to the nanosecond. The seconds saturate at `u64::MAX`.
    pub fn fixed_length(&self) -> Duration {
        let [hours, minutes, seconds] = self.time;
        let (seconds, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
        let time = total([(hours, 3_600), (minutes, 60), (seconds, 1)]);
        let digits = fraction.bytes().chain([b'0'; 9]).take(9);
        let nanoseconds = digits.fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'));
        Duration::new(self.days().saturating_mul(86_400).saturating_add(time), nanoseconds)
    }
}

/// The number before each of these letters, which must come in this order.
fn numbers<const N: usize>(mut text: &str, letters: [char; N]) -> Option<[&str; N]> {
    let mut numbers = [""; N];
    for (number, letter) in numbers.iter_mut().zip(letters) {
        let length = text.bytes().take_while(|byte| byte.is_ascii_digit() || *byte == b'.').count();
        let Some(rest) = text[length..].strip_prefix(letter) else { continue };
        (*number, text) = (&text[..length], rest);
        let points = number.matches('.').count();
        if points == length || points > usize::from(letter == 'S') {
            return None;
        }
    }
    text.is_empty().then_some(numbers)
}

/// The sum of each number times its unit. It saturates.
fn total<const N: usize>(parts: [(&str, u64); N]) -> u64 {
    let value = |digits: &str| if digits.is_empty() { 0 } else { digits.parse().unwrap_or(u64::MAX) };
    parts.into_iter().map(|(digits, unit)| value(digits).saturating_mul(unit)).fold(0, u64::saturating_add)
}

/// Reads a time as people write it in flags and settings: a number of seconds (`30`, `0.5`), a time with units
/// (`500ms`, `2h 30m`, `7d`), or ISO 8601 (`PT5M`). It is never negative, and has no months or years.
pub fn parse_human(text: &str) -> Option<Duration> {
    let text = text.trim();
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.or_else(|| {
        let span: jiff::Span = text.parse().ok()?;
        span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn people_may_write_seconds_units_or_iso_8601() {
        for (text, milliseconds) in [
            ("0", 0),
            (" 30 ", 30_000),
            ("0.5", 500),
            ("500ms", 500),
            ("2h 30m", 9_000_000),
            ("7d", 604_800_000),
            ("PT5M", 300_000),
        ] {
            assert_eq!(parse_human(text), Some(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in ["", "-1", "-5m", "inf", "NaN", "1mo", "soon"] {
            assert_eq!(parse_human(text), None, "{text}");
        }
    }
}
