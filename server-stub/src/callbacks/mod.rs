//! Calling listeners.
//!
//! The broker decides when a callback is due, and retries it. This module hands each callback to the adapter
//! of the protocol that opened the session, which builds the request and sends it through [`CallbackClient`].

mod client;
mod descriptions;
mod policy;
mod slots;

use std::sync::Arc;

use isbm_broker::Callback;
use isbm_wire::http::CallError;

use crate::app::App;
pub(crate) use client::CallbackClient;
pub(crate) use descriptions::{rest_description, soap_descriptions};

pub(crate) struct HttpCallbackSender(pub Arc<App>);

impl isbm_broker::CallbackSender for HttpCallbackSender {
    /// A session's protocol data starts with the name of the protocol that opened it. Stores keep it, so those
    /// names never change.
    async fn deliver(&self, callback: Callback) -> Result<(), String> {
        let _turn = self.0.callbacks.slots.acquire(&callback.url).await?;
        let (protocol, _) = callback.protocol_data.split_once(' ').unwrap_or((&callback.protocol_data, ""));
        match protocol {
            crate::v2::PROTOCOL => crate::v2::call_back(&self.0, callback).await,
            crate::v1_0::PROTOCOL => crate::v1_0::call_back(&self.0, callback).await,
            crate::rc6::PROTOCOL => crate::rc6::call_back(&self.0, callback).await,
            crate::wsn::PROTOCOL => crate::wsn::call_back(&self.0, callback).await,
            _ => {
                Err(format!("the session was opened through {protocol:?}, which this server does not speak"))
            }
        }
    }
}

/// Any 2xx status means that the listener has the callback, whatever the reply's body. The error quotes
/// nothing that the listener sent, because that could hold the session's id.
pub(crate) fn accepted<T, F>(result: Result<T, CallError<F>>) -> Result<(), String> {
    match result {
        Ok(_) => Ok(()),
        Err(CallError::Invalid(cause)) => Err(cause),
        Err(CallError::Transport(cause)) => Err(cause.to_string()),
        Err(error) => match error.status() {
            Some(status) if !status.is_success() => Err(format!("the listener answered {status}")),
            _ => Ok(()),
        },
    }
}
