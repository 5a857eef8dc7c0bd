//! Checks any provider against the OpenO&M ISBM standard. `isbm check` is this crate as a command.
//!
//! ```no_run
//! use isbm_client::{Binding, Client};
//! use isbm_conformance::Checker;
//!
//! # async fn run() -> Result<(), isbm_conformance::Error> {
//! let provider = Client::builder("http://127.0.0.1:8080").binding(Binding::Soap12);
//! let report = Checker::new(provider).listen("127.0.0.1:0").run().await?;
//! assert!(report.passed(), "{report}");
//! # Ok(()) }
//! ```
//!
//! Each scenario tests one rule of ISBM 2.0 in channels of its own, and deletes them afterwards. Where the
//! standard leaves a choice, every choice passes.

mod assertions;
mod callbacks;
mod checker;
mod context;
mod operation;
mod provider;
mod report;
mod rules;
mod session;
mod statement;

pub use checker::{Checker, Error};
pub use report::{Outcome, Report, Scenario};
pub use statement::{Item, Support};
