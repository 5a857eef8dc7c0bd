//! The rules, filters and stores of an ISBM bus.

#[allow(dead_code, reason = "the broker core is its only caller")]
mod filter;

pub use filter::languages;
