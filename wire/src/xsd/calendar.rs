use std::str::FromStr;
use std::time::SystemTime;

use jiff::{SignedDuration, Timestamp};

use super::{ValueError, is_digits, lexical};
use crate::xml::trim;

/// The fields of a date or time. Those that its type lacks allow any value of the others.
struct Fields {
    year: i64,
    month: u8,
    day: u8,
    seconds: i64,
    nanoseconds: i32,
    offset_minutes: Option<i32>,
}

fn two_digits(text: &mut &str) -> Option<u8> {
    let (digits, rest) = text.split_at_checked(2).filter(|(digits, _)| is_digits(digits))?;
    *text = rest;
    digits.parse().ok()
}

fn digits<'a>(text: &mut &'a str) -> &'a str {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    *text = rest;
    digits
}

/// In the layout `Y`, `M`, `D` and `t` are the year, month, day and time; the rest is literal.
fn fields(mut text: &str, layout: &str) -> Option<Fields> {
    let text = &mut text;
    let mut fields =
        Fields { year: 2000, month: 1, day: 1, seconds: 0, nanoseconds: 0, offset_minutes: None };
    let skip = |text: &mut &str, c: char| text.strip_prefix(c).map(|rest| *text = rest);
    for part in layout.chars() {
        match part {
            'Y' => {
                let sign = skip(text, '-').map_or(1, |()| -1);
                let year =
                    Some(digits(text)).filter(|y| y.len() == 4 || (y.len() > 4 && !y.starts_with('0')))?;
                fields.year = sign * year.parse::<i64>().ok()?;
            }
            'M' => fields.month = two_digits(text).filter(|month| (1..=12).contains(month))?,
            'D' => fields.day = two_digits(text)?,
            't' => {
                let hour = two_digits(text)?;
                let minute = skip(text, ':').and_then(|()| two_digits(text)).filter(|m| *m < 60)?;
                let second = skip(text, ':').and_then(|()| two_digits(text)).filter(|s| *s < 60)?;
                if skip(text, '.').is_some() {
                    let fraction = Some(digits(text)).filter(|fraction| !fraction.is_empty())?;
                    fields.nanoseconds = format!("{fraction:0<9.9}").parse().ok()?;
                }
                fields.seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
                ((fields.seconds, fields.nanoseconds) <= (86_400, 0)).then_some(())?;
            }
            literal => skip(text, literal)?,
        }
    }
    if skip(text, 'Z').is_some() {
        fields.offset_minutes = Some(0);
    } else if let Some(sign) = skip(text, '+').map(|()| 1).or_else(|| skip(text, '-').map(|()| -1)) {
        let hours = two_digits(text)?;
        let minutes = skip(text, ':').and_then(|()| two_digits(text)).filter(|m| *m < 60)?;
        let offset = Some(i32::from(hours) * 60 + i32::from(minutes)).filter(|offset| *offset <= 14 * 60)?;
        fields.offset_minutes = Some(sign * offset);
    }
    let leap = fields.year % 4 == 0 && (fields.year % 100 != 0 || fields.year % 400 == 0);
    let days = match fields.month {
        2 => 28 + u8::from(leap),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    };
    (text.is_empty() && (1..=days).contains(&fields.day)).then_some(fields)
}

macro_rules! calendar {
    ($($name:ident, $xsd:literal, $layout:literal, $example:literal;)*) => {$(
        #[doc = concat!("An `xs:", $xsd, "` such as `", $example, "`, with or without a time zone.")]
        ///
        /// Values are equal when they are written alike.
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub struct $name(String);

        lexical!($name);

        impl $name {
            /// How far the time zone is ahead of UTC, if there is one.
            pub fn offset_minutes(&self) -> Option<i32> {
                self.fields()?.offset_minutes
            }

            fn fields(&self) -> Option<Fields> {
                fields(&self.0, $layout)
            }
        }

        impl FromStr for $name {
            type Err = ValueError;

            fn from_str(text: &str) -> Result<Self, ValueError> {
                match fields(trim(text), $layout) {
                    Some(_) => Ok(Self(trim(text).into())),
                    None => Err(ValueError::new(text, concat!("a ", $xsd, " such as ", $example))),
                }
            }
        }
    )*};
}

calendar! {
    DateTime, "dateTime", "Y-M-DTt", "2030-01-31T08:00:00Z";
    Date, "date", "Y-M-D", "2030-01-31";
    Time, "time", "t", "08:00:00";
    GYear, "gYear", "Y", "2030";
    GYearMonth, "gYearMonth", "Y-M", "2030-01";
    GMonth, "gMonth", "--M", "--01";
    GMonthDay, "gMonthDay", "--M-D", "--01-31";
    GDay, "gDay", "---D", "---31";
}

impl DateTime {
    /// The instant, to the nanosecond, taking a value without a time zone as UTC.
    ///
    /// There is none for a year beyond ±9999.
    pub fn to_system_time(&self) -> Option<SystemTime> {
        let fields = self.fields()?;
        let date = jiff::civil::Date::new(fields.year.try_into().ok()?, fields.month as i8, fields.day as i8)
            .ok()?;
        let seconds = fields.seconds - i64::from(fields.offset_minutes.unwrap_or(0)) * 60;
        let since = date.duration_since(jiff::civil::date(1970, 1, 1))
            + SignedDuration::new(seconds, fields.nanoseconds);
        match since.is_negative() {
            true => SystemTime::UNIX_EPOCH.checked_sub(since.unsigned_abs()),
            false => SystemTime::UNIX_EPOCH.checked_add(since.unsigned_abs()),
        }
    }
}

/// The instant in UTC, with `Z`, held to the years 1 to 9999.
impl From<SystemTime> for DateTime {
    fn from(time: SystemTime) -> Self {
        let bound = if time < SystemTime::UNIX_EPOCH { Timestamp::MIN } else { Timestamp::MAX };
        let text = Timestamp::try_from(time).unwrap_or(bound).to_string();
        Self(if text.as_str() < "0001" { "0001-01-01T00:00:00Z".into() } else { text })
    }
}

impl Date {
    /// The year, month and day.
    pub fn year_month_day(&self) -> (i64, u8, u8) {
        self.fields().map_or((0, 1, 1), |fields| (fields.year, fields.month, fields.day))
    }
}

impl Time {
    /// The time since midnight, to the nanosecond.
    pub fn since_midnight(&self) -> std::time::Duration {
        let (seconds, nanoseconds) =
            self.fields().map_or((0, 0), |fields| (fields.seconds, fields.nanoseconds));
        SignedDuration::new(seconds, nanoseconds).unsigned_abs()
    }
}
