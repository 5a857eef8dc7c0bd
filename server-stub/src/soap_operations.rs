//! The operations that ws-ISBM 1.0 and ISBM 1.0 RC6 share.
//!
//! Both revisions carry only XML, and have nearly the same operations in different generated types. Their
//! adapters take a request's fields out of its type and call [`SoapOperations`]. [`Revision`] holds what
//! differs.

use std::sync::Arc;

use isbm_broker::{
    Callback, CallbackKind, Caller, ChannelInfo, Error, Post, ReadOptions, SessionKind, SessionSpec,
};
use isbm_model::convert::topics;
use isbm_model::convert::xml::{read_expiry, read_payload, write_payload};
use isbm_model::{Channel, ChannelUri, Filter, Token, Topic};
use isbm_wire::http::Context;
use isbm_wire::soap::{Call, Client, Fault, Version};
use isbm_wire::xml::Fragment;
use isbm_wire::xsd;

use crate::access::SpeaksRc6;
use crate::app::App;
use crate::operations::session_id;

/// What differs between the two revisions.
pub(crate) struct Revision {
    /// The first word of its sessions' protocol data. Stores keep it, so it never changes.
    pub protocol: &'static str,
    pub has_rc6_rules: bool,
    /// The name of the filter language in which the broker reads this revision's XPath expressions.
    pub xpath: &'static str,
    pub fault: fn(Error) -> Fault,
}

/// The shared operations. Each fails with the revision's own SOAP fault, which converts into every generated
/// fault enum.
pub(crate) struct SoapOperations {
    app: Arc<App>,
    revision: Revision,
}

/// The options of a session that receives messages: a subscription, or a reader of requests.
pub(crate) struct ReceiverOptions {
    pub topics: Vec<String>,
    pub listener: Option<String>,
    pub xpath: Option<String>,
    /// Each prefix with its namespace.
    pub namespaces: Vec<(String, String)>,
}

/// A message in the form in which a read returns it.
pub(crate) struct XmlMessage {
    pub id: String,
    pub payload: Fragment,
    pub topics: Vec<String>,
}

/// The fields of a NotifyListener, and the client to send it with.
pub(crate) struct ListenerNotification {
    pub client: Client,
    pub session_id: String,
    pub message_id: String,
    pub topics: Vec<String>,
    pub request_id: Option<String>,
}

impl SoapOperations {
    pub fn new(app: &Arc<App>, revision: Revision) -> Self {
        Self { app: app.clone(), revision }
    }

    pub fn fault(&self, error: impl Into<Error>) -> Fault {
        (self.revision.fault)(error.into())
    }

    /// Every operation goes through here, so that each runs under its own revision's rules.
    async fn run<T>(
        &self,
        context: &mut Context,
        operation: impl AsyncFnOnce(&App, &Context) -> Result<T, Error>,
    ) -> Result<T, Fault> {
        if self.revision.has_rc6_rules {
            context.extensions_mut().insert(SpeaksRc6);
        }
        operation(&self.app, context).await.map_err(self.revision.fault)
    }

    /// Runs an operation on the channel with this URI.
    pub async fn on_channel<T>(
        &self,
        context: &mut Context,
        uri: &str,
        operation: impl AsyncFnOnce(&App, &Caller, &ChannelUri) -> Result<T, Error>,
    ) -> Result<T, Fault> {
        self.run(context, async |app, context| {
            app.on_channel(context, uri, async |caller, uri| operation(app, caller, uri).await).await
        })
        .await
    }

    pub async fn create_channel(
        &self,
        context: &mut Context,
        channel: Channel,
        tokens: Vec<Token>,
    ) -> Result<(), Fault> {
        self.run(context, async |app, context| app.create_channel(context, channel, tokens).await).await
    }

    pub async fn add_tokens(
        &self,
        context: &mut Context,
        uri: &str,
        tokens: Vec<Token>,
    ) -> Result<(), Fault> {
        self.on_channel(context, uri, async |app, caller, uri| {
            app.broker.add_tokens(caller, uri, &app.check_tokens_usable(tokens)?).await
        })
        .await
    }

    pub async fn remove_tokens(
        &self,
        context: &mut Context,
        uri: &str,
        tokens: Vec<Token>,
    ) -> Result<(), Fault> {
        self.on_channel(context, uri, async |app, caller, uri| {
            app.broker.remove_tokens(caller, uri, &tokens).await
        })
        .await
    }

    pub async fn delete_channel(&self, context: &mut Context, uri: &str) -> Result<(), Fault> {
        self.on_channel(context, uri, async |app, caller, uri| app.broker.delete_channel(caller, uri).await)
            .await
    }

    pub async fn channel(&self, context: &mut Context, uri: &str) -> Result<ChannelInfo, Fault> {
        self.on_channel(context, uri, async |app, caller, uri| app.broker.channel(caller, uri).await).await
    }

    pub async fn channels(&self, context: &mut Context) -> Result<Vec<ChannelInfo>, Fault> {
        self.run(context, async |app, context| {
            app.audited_call(context, async |authenticated| {
                app.broker
                    .channels_covered(&authenticated.caller, crate::operations::reservation(context))
                    .await
            })
            .await
        })
        .await
    }

    /// Opens a session that has neither topics nor a filter.
    pub async fn open(
        &self,
        context: &mut Context,
        uri: &str,
        kind: SessionKind,
        listener: Option<String>,
    ) -> Result<String, Fault> {
        let mut spec = SessionSpec::new(kind);
        spec.listener = listener;
        self.open_spec(context, uri, spec).await
    }

    pub async fn open_receiver(
        &self,
        context: &mut Context,
        uri: &str,
        kind: SessionKind,
        receiver: ReceiverOptions,
    ) -> Result<String, Fault> {
        let mut spec =
            SessionSpec::new(kind).topics(topics(receiver.topics).map_err(|cause| self.fault(cause))?);
        spec.listener = receiver.listener;
        let filter = match receiver.xpath.filter(|xpath| !xpath.trim().is_empty()) {
            Some(xpath) => Some(Filter::new(self.revision.xpath, xpath).for_media_types(["application/xml"])),
            // A prefix that is bound twice is a fault even where no expression uses it.
            None => (!receiver.namespaces.is_empty()).then(Filter::allow_all),
        };
        let bind = |filter| {
            receiver
                .namespaces
                .into_iter()
                .fold(filter, |filter: Filter, (prefix, name)| filter.namespace(prefix, name))
        };
        spec.filters.extend(filter.map(bind));
        self.open_spec(context, uri, spec).await
    }

    async fn open_spec(
        &self,
        context: &mut Context,
        uri: &str,
        mut spec: SessionSpec,
    ) -> Result<String, Fault> {
        // RC6 lets a listener be any URI, and a provider that cannot call it simply does not.
        let is_url = |uri: &String| {
            url::Url::parse(uri.trim()).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
        };
        let uncallable = spec
            .listener
            .take_if(|uri| self.revision.has_rc6_rules && !is_url(uri) && !uri.trim().is_empty());
        spec.protocol_data = format!("{} {}", self.revision.protocol, version_name(context));
        let session =
            self.run(context, async |app, context| app.open_session(context, uri, spec).await).await?;
        if uncallable.is_some() {
            tracing::warn!(
                ?session,
                "the session's ListenerURI is no http or https URL, so it gets no callbacks"
            );
        }
        Ok(session.to_string())
    }

    /// Posts a publication or a request, by `kind`.
    pub async fn post(
        &self,
        context: &mut Context,
        session: &str,
        kind: SessionKind,
        payload: Fragment,
        names: Vec<String>,
        expiry: Option<xsd::Duration>,
    ) -> Result<String, Fault> {
        self.run(context, async |app, context| {
            let mut post = Post::new(read_payload(payload), topics(names)?);
            post.expiry = read_expiry(expiry.as_ref())?;
            Ok(app.post(context, session, kind, None, post).await?.to_string())
        })
        .await
    }

    pub async fn respond(
        &self,
        context: &mut Context,
        session: &str,
        kind: SessionKind,
        request_id: &str,
        payload: Fragment,
    ) -> Result<String, Fault> {
        let post = Post::new(read_payload(payload), Vec::new());
        self.run(context, async |app, context| {
            Ok(app.post(context, session, kind, Some(request_id), post).await?.to_string())
        })
        .await
    }

    pub async fn read(
        &self,
        context: &mut Context,
        session: &str,
        kind: SessionKind,
        options: ReadOptions<'_>,
    ) -> Result<Option<XmlMessage>, Fault> {
        self.run(context, async |app, context| {
            let Some(delivery) = app.read(context, session, kind, options).await? else { return Ok(None) };
            let message = delivery.message;
            Ok(Some(XmlMessage {
                id: message.id.to_string(),
                payload: write_payload(&message.content)?,
                topics: names(&message.topics),
            }))
        })
        .await
    }

    pub async fn remove(
        &self,
        context: &mut Context,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
    ) -> Result<(), Fault> {
        self.run(context, async |app, context| {
            let session = session_id(session)?;
            app.call(context, async |caller| app.broker.remove(caller, session, kind, request_id, None).await)
                .await
        })
        .await
    }

    pub async fn expire(
        &self,
        context: &mut Context,
        session: &str,
        kind: SessionKind,
        message_id: &str,
    ) -> Result<(), Fault> {
        self.run(context, async |app, context| app.expire(context, session, kind, message_id).await).await
    }

    pub async fn close(&self, context: &mut Context, session: &str, kind: SessionKind) -> Result<(), Fault> {
        self.run(context, async |app, context| app.close_session(context, session, &[kind]).await).await
    }
}

impl ListenerNotification {
    pub fn of(app: &App, callback: Callback) -> Result<Self, String> {
        let CallbackKind::Arrived { topics, request_id } = callback.kind else {
            return Err("the revision that opened the session has no such callback".to_owned());
        };
        let version = named_version(callback.protocol_data.split(' ').nth(1).unwrap_or_default());
        Ok(Self {
            client: Client::new(app.callbacks.endpoint(&callback.url)?, version),
            session_id: callback.session.to_string(),
            message_id: callback.message.to_string(),
            topics: names(&topics),
            request_id,
        })
    }
}

/// The request's SOAP version, as a session's protocol data holds it.
pub(crate) fn version_name(context: &Context) -> &'static str {
    if Call::of(context).is_some_and(|call| call.version() == Version::Soap12) { "soap12" } else { "soap11" }
}

pub(crate) fn named_version(name: &str) -> Version {
    if name == "soap12" { Version::Soap12 } else { Version::Soap11 }
}

fn names(topics: &[Topic]) -> Vec<String> {
    topics.iter().map(Topic::to_string).collect()
}
