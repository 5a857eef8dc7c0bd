//! The SOAP binding.
//!
//! `provider.rs` has the operations, and `v1.rs` and `v2.rs` have what differs between the revisions. This file
//! has the part that needs no generated type: a [`Port`] for each service, and how its errors are read.

#[cfg(feature = "v1_0")]
pub(super) mod v1;
pub(super) mod v2;

use isbm_api::wire::http::{CallError, Endpoint, HeaderValue, Reply, header};
use isbm_api::wire::soap::{self, Version};
use isbm_model::convert::Post;
use parking_lot::Mutex;

use super::{Endpoints, Extensions};
use crate::error::fault_by_name;
use crate::{Content, Error, ErrorKind, Message, MessageId, Result, Service, Topic};

/// The generated client of one service, and where it calls.
struct Port<C> {
    client: C,
    endpoint: Endpoint,
    /// Whether the service honours `If-Match`, once that is known.
    if_match: Mutex<Option<bool>>,
    make_client: fn(soap::Client) -> C,
    version: Version,
}

impl<C> Port<C> {
    /// `at_address` and `under_base` are the generated client's `new` and `with_base`.
    fn new(
        endpoints: &Endpoints,
        version: Version,
        service: Service,
        at_address: fn(soap::Client) -> C,
        under_base: fn(soap::Client) -> C,
    ) -> Self {
        let (endpoint, make_client) = endpoints
            .of(service)
            .map_or((&endpoints.base, under_base), |service_urls| (service_urls, at_address));
        let client = make_client(soap::Client::new(endpoint.clone(), version));
        Self { client, endpoint: endpoint.clone(), if_match: Mutex::default(), make_client, version }
    }

    /// A client whose removes take only the message `only`, if one is given.
    fn client_with_if_match(&self, only: Option<&MessageId>) -> Result<C>
    where
        C: Clone,
    {
        let Some(id) = only else { return Ok(self.client.clone()) };
        let tag = HeaderValue::try_from(format!("\"{id}\""))
            .map_err(|_| Error::invalid("the message's id cannot be sent in If-Match"))?;
        let endpoint = self.endpoint.clone().with_header(header::IF_MATCH, tag);
        Ok((self.make_client)(soap::Client::new(endpoint, self.version)))
    }

    /// Makes one call with the generated client.
    async fn call<'a, T, F: Into<soap::Fault>, R: Future<Output = Result<Reply<T>, CallError<F>>>>(
        &'a self,
        call: impl FnOnce(&'a C) -> R,
    ) -> Result<T> {
        self.finish(call(&self.client).await)
    }

    /// Converts a call's result, and notes whether the reply lists `If-Match` as supported.
    fn finish<T, F: Into<soap::Fault>>(&self, result: Result<Reply<T>, CallError<F>>) -> Result<T> {
        if result.as_ref().is_ok_and(|reply| Extensions::listed_in(&reply.headers).if_match) {
            *self.if_match.lock() = Some(true);
        }
        result.map(|reply| reply.value).map_err(|error| {
            let is_soap = !matches!(&error, CallError::Undeclared(reply) if reply.code.is_none());
            let error = Error::from_call(error, |fault| {
                let fault: soap::Fault = fault.into();
                let kind = fault.detail().iter().find_map(|element| fault_by_name(element.name().local()));
                (kind, fault.reason().to_owned())
            });
            match error.status() {
                Some(300..400 | 404 | 405 | 415) if !is_soap => {
                    super::no_service_error(error, &self.endpoint)
                }
                _ => error,
            }
        })
    }

    /// Takes the result of a call that was made only to see whether a provider is there. Succeeds if one is.
    fn check_probe<T>(&self, result: Result<T>) -> Result<()> {
        match result {
            Err(error) if error.status().is_none() || error.is_transient() => Err(error),
            Err(error) if matches!(error.status(), Some(401 | 403)) => Ok(()),
            // The call has no parameter, so that fault comes from a service that does not know the call.
            Err(error) if error.fault().is_none_or(|kind| kind == crate::FaultKind::Parameter) => {
                let is_soap_reply = error.kind() != ErrorKind::NoService
                    && error.reply_body().is_none_or(|body| body.ends_with(b"Envelope>"));
                let detail =
                    if is_soap_reply { format!(" (it said: {})", error.reason()) } else { String::new() };
                let error = super::no_service_error(error, &self.endpoint);
                let reason = format!("{}{detail}", error.reason());
                Err(error.with_reason(reason))
            }
            _ => Ok(()),
        }
    }
}

fn topic_names(topics: &[Topic]) -> Vec<String> {
    topics.iter().map(ToString::to_string).collect()
}

/// A request has exactly one topic.
fn request_topic(post: &Post) -> String {
    post.topics.last().map(ToString::to_string).unwrap_or_default()
}

/// Builds a message from the fields of a read's reply. A topic that is not legal is left out.
fn message(id: &str, content: Content, topics: &[String], original_id: Option<String>) -> Result<Message> {
    let mut message = Message::new(id.parse().map_err(Error::unusable_reply)?, content);
    message.topics = topics.iter().filter_map(|topic| topic.parse().ok()).collect();
    message.original_message_id = original_id.filter(|id| !id.is_empty());
    Ok(message)
}
