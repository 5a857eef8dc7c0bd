//! From a socket to the router: connections, TLS, timeouts and the bytes in flight. It knows no operation.

mod accept;
mod connection;
mod front;
mod in_flight;
mod origin;
mod tls;
mod wakes;
mod watchdog;

pub(crate) use accept::Acceptor;
pub(crate) use connection::Peer;
pub(crate) use front::Front;
pub(crate) use in_flight::InFlight;
pub(crate) use origin::AllowedOrigin;
