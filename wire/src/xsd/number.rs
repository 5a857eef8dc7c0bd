use std::borrow::Cow;
use std::str::FromStr;

use super::{Simple, ValueError, is_digits, lexical, simple_content};
use crate::xml::{Reader, Writer, trim};

/// An `xs:integer` of any size. Values compare by number, so `+07` equals `7`.
#[derive(Clone, Debug)]
pub struct Integer(String);

/// An `xs:decimal` of any size and precision. Values compare by number, so `1.50` equals `1.5`.
#[derive(Clone, Debug)]
pub struct Decimal(String);

lexical!(Integer, Decimal);

/// Whether the number is negative, and its digits before and after the point without spare zeros.
fn significant(text: &str) -> (bool, &str, &str) {
    let digits = text.trim_start_matches(['+', '-']);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
    (text.starts_with('-') && whole.len() + fraction.len() > 0, whole, fraction)
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

fn is_decimal(text: &str) -> bool {
    match unsigned(text).split_once('.') {
        Some(("", digits) | (digits, "")) => is_digits(digits),
        Some((whole, fraction)) => is_digits(whole) && is_digits(fraction),
        None => is_digits(unsigned(text)),
    }
}

impl Integer {
    /// The value, if it fits.
    pub fn to_i64(&self) -> Option<i64> {
        self.0.parse().ok()
    }

    /// The value, if it fits.
    pub fn to_u64(&self) -> Option<u64> {
        self.0.parse::<i128>().ok()?.try_into().ok()
    }
}

impl Decimal {
    /// The nearest float.
    pub fn to_f64(&self) -> f64 {
        self.0.parse().unwrap_or(f64::NAN)
    }

    /// The shortest decimal that gives this float back. There is none for infinity or NaN.
    pub fn from_f64(value: f64) -> Option<Self> {
        value.is_finite().then(|| Self(value.to_string()))
    }
}

impl FromStr for Integer {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = trim(text);
        is_digits(unsigned(text))
            .then(|| Self(text.into()))
            .ok_or_else(|| ValueError::new(text, "a whole number"))
    }
}

impl FromStr for Decimal {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = trim(text);
        is_decimal(text)
            .then(|| Self(text.into()))
            .ok_or_else(|| ValueError::new(text, "a decimal such as 1.5"))
    }
}

macro_rules! exact {
    ($($name:ident),*) => {$(
        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                significant(&self.0) == significant(&other.0)
            }
        }

        impl Eq for $name {}

        impl Default for $name {
            fn default() -> Self {
                Self("0".into())
            }
        }
    )*};
}
exact!(Integer, Decimal);

macro_rules! integers {
    ($($name:ident),*) => {$(
        impl From<$name> for Integer {
            fn from(value: $name) -> Self {
                Self(value.to_string())
            }
        }

        impl From<$name> for Decimal {
            fn from(value: $name) -> Self {
                Self(value.to_string())
            }
        }

        impl Simple for $name {
            fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
                // Through a signed type, since -0 is a valid unsigned number.
                trim(&text).parse::<i128>().ok().and_then(|wide| wide.try_into().ok()).ok_or_else(|| {
                    ValueError::new(&text, &format!("a whole number from {} to {}", Self::MIN, Self::MAX)).0
                })
            }

            fn print(&self, _: &mut Writer) -> Cow<'_, str> {
                self.to_string().into()
            }
        }

        simple_content!($name);
    )*};
}
integers!(i8, i16, i32, i64, u8, u16, u32, u64);

macro_rules! floats {
    ($($name:ident),*) => {$(
        impl Simple for $name {
            fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
                let text = trim(&text);
                let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
                let valid = is_decimal(mantissa) || unsigned(text) == "INF" || text == "NaN";
                text.parse().ok().filter(|_| valid).ok_or_else(|| ValueError::new(text, "a number").0)
            }

            fn print(&self, _: &mut Writer) -> Cow<'_, str> {
                match *self {
                    Self::INFINITY => "INF".into(),
                    Self::NEG_INFINITY => "-INF".into(),
                    // `Debug` uses an exponent for large and small numbers.
                    value => format!("{value:?}").trim_end_matches(".0").to_owned().into(),
                }
            }
        }

        simple_content!($name);
    )*};
}
floats!(f32, f64);
