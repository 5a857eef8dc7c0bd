//! Conversions between the model and the generated types, shared by the client and the server.
//!
//! Reading a request is strict, and fails with a `ParameterFault` that says what to send. Reading a reply
//! is lenient, since a message that cannot be read blocks its queue.

#[cfg(feature = "extensions")]
pub mod extensions;
mod field;
#[cfg(feature = "rest")]
pub mod rest;
#[cfg(feature = "soap")]
pub mod soap;
#[cfg(all(test, feature = "rest", feature = "soap"))]
mod tests;
#[cfg(feature = "v1_0")]
pub mod v1_0;
#[cfg(feature = "soap")]
pub mod xml;

pub use field::{Post, certificate, expiry, optional_text, topics};
