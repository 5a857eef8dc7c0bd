//! The XML, SOAP, JSON and HTTP runtime that generated code calls.
//!
//! This crate knows nothing of any one API. The features `client` and `server` pick a side, and
//! `rest` and `soap` a binding.

#[cfg(any(feature = "rest", feature = "soap"))]
mod capacity;
pub mod http;
#[cfg(feature = "rest")]
pub mod rest;
#[cfg(feature = "soap")]
#[cfg_attr(not(all(feature = "client", feature = "server")), allow(dead_code, unused_imports))]
pub mod soap;
#[cfg(any(feature = "rest", feature = "soap"))]
#[cfg_attr(
    not(all(feature = "client", feature = "server", feature = "soap")),
    allow(dead_code, unused_imports)
)]
pub mod xml;
#[cfg(any(feature = "rest", feature = "soap"))]
#[cfg_attr(not(feature = "soap"), allow(dead_code))]
pub mod xsd;

/// The axum that generated routers are built on.
#[cfg(feature = "server")]
pub use axum;
/// The reqwest that generated clients are built on.
#[cfg(feature = "client")]
pub use reqwest;
/// The serde that generated REST types derive from.
#[cfg(feature = "rest")]
pub use serde;
/// The serde_json that generated REST types use.
#[cfg(feature = "rest")]
pub use serde_json;

/// Includes the code that a build script generated under this name with `isbm_codegen::Builder`.
#[macro_export]
macro_rules! include_api {
    ($name:literal) => {
        include!(concat!(env!("OUT_DIR"), "/", $name, "/mod.rs"));
    };
}
