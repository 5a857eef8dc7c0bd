//! The rules, filters and stores of an ISBM bus.
