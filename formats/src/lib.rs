//! Readers of the standard formats that several isbm crates need: text encodings, durations, and certificates.
//!
//! This crate lies below all the others, and knows nothing of ISBM or HTTP. It serves only them, so its API can
//! change in any release.

#[cfg(feature = "duration")]
pub mod duration;
pub mod text;
#[cfg(feature = "tls")]
pub mod tls;
