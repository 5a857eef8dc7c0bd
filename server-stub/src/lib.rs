//! The reference OpenO&M ISBM server: REST, SOAP 1.1 and SOAP 1.2 over one bus.
//!
//! It is what `isbm serve` runs, and it also starts inside a test, on a free port:
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use isbm_client::ChannelType;
//!
//! let server = isbm_server::Server::start().await?; // The code under test gets `server.url()`.
//! let client = server.client();
//! client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
//! server.advance_clock(std::time::Duration::from_secs(3600)); // An hour passes on the bus.
//! assert_eq!(client.channels().await?.len(), 1);
//! # Ok(())
//! # }
//! ```
//!
//! [`Config`] holds the settings, and [`Bus`] gives a router for an axum app of your own.
//!
//! # Inside
//!
//! A request goes one way: `transport` (connection, limits) → a generated router (decode) → a protocol's
//! adapter such as `v2` (convert) → `access` (who is calling) → the broker (decide and store). The broker hands
//! callbacks to `callbacks`, which sends each through the adapter that opened its session.

mod access;
mod admin;
mod app;
mod bus;
mod callbacks;
mod config;
mod declared_channels;
mod error;
mod error_channel;
mod open_files;
mod operations;
mod rc6;
mod reload;
mod reloading;
mod router;
mod schemas;
mod server;
mod soap_operations;
mod transport;
mod v1_0;
mod v2;
mod wsn;

#[doc(hidden)]
pub use admin::DROPPED_LOG_LINES;
pub use bus::Bus;
pub use config::Config;
#[doc(hidden)]
pub use config::file as config_file;
pub use error::Error;
#[doc(hidden)]
pub use isbm_broker::AUDIT;
pub use server::Server;
