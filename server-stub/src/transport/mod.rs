//! Everything between a socket and the router. It knows nothing of ISBM's operations.
//!
//! `accept` takes connections, and `connection` serves HTTP on each, with `tls` below it and `watchdog`
//! beside it. Each request then goes through `pipeline`, which applies the checks in `origin` and the memory
//! limit in `in_flight` before it calls a handler.

mod accept;
mod connection;
mod in_flight;
mod origin;
mod pipeline;
mod revocation;
pub(crate) mod tls;
mod watchdog;

pub(crate) use accept::{Acceptor, BoundSocket};
pub(crate) use connection::Peer;
pub(crate) use in_flight::InFlight;
pub(crate) use origin::AllowedOrigin;
pub(crate) use pipeline::Pipeline;
