//! Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
#![allow(dead_code)]

mod config;
mod docs;
mod error;
mod input;
mod job;
mod module;
mod names;
mod output;
mod rest;
mod soap;
mod workspace;

pub use error::Error;
#[doc(hidden)]
pub use workspace::{regenerate, stale_files};
