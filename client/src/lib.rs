//! A client for any OpenO&M ISBM provider, over REST, SOAP 1.1 and SOAP 1.2.
//!
//! ```no_run
//! use isbm_client::{ChannelType, Client, Content};
//!
//! # async fn run() -> isbm_client::Result<()> {
//! let client = Client::connect("http://127.0.0.1:8080").await?;
//! client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
//! let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
//!
//! let publisher = client.publisher("/Plant/Orders").await?;
//! publisher.publish(["Released"], Content::xml("<Order id='7'/>")).await?;
//!
//! while let Some(order) = orders.next().await.transpose()? {
//!     println!("{:?}", order.content.as_str());
//!     order.ack().await?;
//! }
//! # Ok(()) }
//! ```
//!
//! # Sessions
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
//! responder that you will not resume, or its queue grows for ever.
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
//! `rest` and `soap` are the bindings, and `v1_0` adds ws-ISBM 1.0. They are on by default.
//! `listener` adds a `Listener`, which takes the
//! provider's callbacks in your axum app.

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
