//! Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
//!
//! It is the `isbm-codegen` command, and a library for build scripts. Generated code depends on
//! `isbm-wire` alone.
//!
//! ```no_run
//! // build.rs
//! fn main() -> Result<(), isbm_codegen::Error> {
//!     isbm_codegen::Builder::new().input("specs/pumps.wsdl").server(false).compile("pumps")
//! }
//! ```
//!
//! In the crate, `mod pumps { isbm_wire::include_api!("pumps"); }` then holds a `soap` module, a
//! `rest` module, or both. In those, each service has a module with its client, its trait, a
//! `router` for that trait, and a fault enum for each operation.
//!
//! The generator never uses the network. What it cannot do is an [`Error`] that names the file, the
//! line and the construct, for all such constructs at once; [`Builder::skip_unsupported`] generates the
//! rest. [`diff`] says what a new revision of a description changes on the wire.

mod bindings;
mod builder;
mod config;
mod diff;
mod docs;
mod error;
mod input;
mod job;
mod module;
mod names;
mod output;
mod package;
mod rest;
mod soap;
mod unsupported;
mod workspace;

pub use builder::Builder;
pub use diff::{Change, diff};
pub use error::Error;
#[doc(hidden)]
pub use workspace::{regenerate, stale_files};
