//! SOAP 1.1 and 1.2 over HTTP, with WS-Security's `UsernameToken`, WS-Addressing and MTOM.
//!
//! A generated client wraps a `Client`. A generated `service` function gives a `Service`, and
//! `Routes` turns any number of those into one axum router. Both sides report a [`Fault`].

mod addressing;
#[cfg(feature = "server")]
mod call;
#[cfg(feature = "client")]
mod client;
#[cfg(feature = "server")]
mod description;
#[cfg(feature = "server")]
mod dispatch;
mod envelope;
mod fault;
#[cfg(fuzzing)]
pub mod fuzzing;
mod mtom;
mod operation;
mod random;
#[cfg(feature = "server")]
mod routes;
mod security;
#[cfg(feature = "server")]
mod service;
#[cfg(feature = "signatures")]
#[doc(hidden)]
pub mod signatures;

pub use addressing::Addressing;
#[cfg(feature = "server")]
pub use call::Call;
#[cfg(feature = "server")]
#[doc(hidden)]
pub use call::SignedEnvelope;
#[cfg(feature = "client")]
pub use client::Client;
pub use envelope::Version;
pub use fault::{Code, Fault};
#[doc(hidden)]
pub use operation::{Contract, Message, Operation, Parts, Signature};
#[cfg(feature = "server")]
pub use routes::Routes;
pub use security::{Timestamp, password_digest, read_username_token, username_token};
#[cfg(feature = "server")]
pub use service::Service;
#[cfg(feature = "signatures")]
pub use signatures::Signer;
