//! A client for any OpenO&M ISBM provider, over REST, SOAP 1.1 and SOAP 1.2.
//!
//! ISBM is a standard message bus for the applications of an industrial plant, and a *provider* is a server
//! that implements it. Applications post messages to a named *channel*, and label them with *topics*. This
//! example publishes an order and receives it:
//!
//! ```
//! use isbm_client::{ChannelType, Client, Content};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let server = isbm_server::Server::start().await?;
//! # let url = server.url();
//! let client = Client::connect(url).await?; // Such as "http://127.0.0.1:8080".
//! client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
//! let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
//!
//! let publisher = client.publisher("/Plant/Orders").await?;
//! publisher.publish(["Released"], Content::xml("<Order id='7'/>")).await?;
//!
//! let order = orders.next().await.unwrap()?;
//! assert_eq!(order.content.as_str(), Some("<Order id='7'/>"));
//! order.ack().await?; // This removes it from the queue.
//! # Ok(()) }
//! ```
//!
//! The examples in this reference run against a provider in the same process, which the `isbm-server` crate
//! starts with `Server::start()`. They call it `server`, and its address `url`. Where an example does not
//! show them, `client` is a [`Client`], `publisher` and `orders` are the sessions above, and `requester` and
//! `responder` are sessions on the request channel `/Plant/Stock`.
//!
//! # Sessions
//!
//! To post or read, you open a *session* on a channel. The provider keeps a queue of messages for each
//! session that reads.
//!
//! | To | Open with | Handle |
//! |---|---|---|
//! | post publications | [`Client::publisher`] | [`Publisher`] |
//! | read publications | [`Client::subscribe`] | [`Subscription`] |
//! | post requests and read responses | [`Client::requester`] | [`Requester`] |
//! | read requests and post responses | [`Client::responder`] | [`Responder`] |
//!
//! A session lives on the provider, and outlasts your process. **Dropping a handle never closes it**,
//! because closing a publisher or a requester expires everything that it posted and nobody has read
//! yet. Save the handle's `id()` and resume the session on the next run. Close a subscription or a
//! responder that you will not resume, or its queue keeps growing.
//!
//! # Batches and workers
//!
//! [`Publisher::send`] and [`Subscription::receive`] move up to 1,000 messages in one call where the provider
//! can, and one at a time elsewhere. With [`Receive::lease`], several workers share one session.
//! [`Delivery::reject`] sets aside a message that cannot be handled.
//!
//! # Failures
//!
//! A call is repeated only when that is safe, for up to [`ClientBuilder::retry_for`]. When a post fails
//! and may still have arrived, [`Error::outcome_unknown`] says so. Acknowledging a message never
//! removes another one, even after a lost reply.
//!
//! # Features
//!
//! | Cargo feature | Default | Adds |
//! |---|---|---|
//! | `rest` | on | ISBM 2 over REST |
//! | `soap` | on | ISBM 2 over SOAP 1.1 and 1.2 |
//! | `v1_0` | on | ws-ISBM 1.0, the older version of the standard |
//! | `listener` | off | `Listener`, which receives the provider's callbacks in your axum app |
//! | `signatures` | off | `ClientBuilder::sign_with`, which signs SOAP requests |
//! | `pkcs12` | off | reading PKCS#12 files (`.pfx`) and encrypted keys |

#[cfg(not(any(feature = "rest", feature = "soap")))]
compile_error!("isbm-client needs a binding: turn on its `rest` or `soap` feature");

mod binding;
mod builder;
mod channel;
mod client;
mod error;
#[cfg(feature = "listener")]
mod listener;
mod retry;
mod session;
mod weak_map;

pub use binding::{Binding, Revision, Service};
pub use builder::ClientBuilder;
pub use channel::CreateChannel;
pub use client::Client;
pub use error::{Error, ErrorKind, Result};
/// The reqwest that [`ClientBuilder::http_client`] takes.
pub use isbm_api::wire::reqwest;
pub use isbm_model::{
    Channel, ChannelType, ChannelUri, Content, Expiry, Fault, FaultKind, Filter, FilterLanguage, Message,
    MessageId, SecurityDetails, SessionId, SupportedOperations, Token, Topic,
};
#[cfg(feature = "listener")]
pub use listener::{Callback, Listener};
pub use session::{
    Delivery, Open, Post, Publisher, Receive, Request, Requester, Responder, Responses, SendBatch,
    Subscription,
};
