//! The standard's operations, spelt for each binding.

use serde_json::json;

use super::caller::username_token;
use super::{Caller, Reply, escape, segment};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binding {
    Rest,
    Soap11,
    Soap12,
}

impl Binding {
    pub const ALL: [Self; 3] = [Self::Rest, Self::Soap11, Self::Soap12];
    pub const SOAP: [Self; 2] = [Self::Soap11, Self::Soap12];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Publication,
    Subscription,
    ProviderRequest,
    ConsumerRequest,
}

impl Kind {
    pub const ALL: [Self; 4] =
        [Self::Publication, Self::Subscription, Self::ProviderRequest, Self::ConsumerRequest];

    /// The SOAP service, and the start of the REST collection's name.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Publication => ("ProviderPublication", "publication"),
            Self::Subscription => ("ConsumerPublication", "subscription"),
            Self::ProviderRequest => ("ProviderRequest", "provider-request"),
            Self::ConsumerRequest => ("ConsumerRequest", "consumer-request"),
        }
    }
}

/// One call. Sessions and posts have the one topic `T`.
#[derive(Clone, Debug)]
pub struct Operation {
    pub name: String,
    service: &'static str,
    children: String,
    method: &'static str,
    path: String,
    body: String,
}

fn element(name: &str, text: &str) -> String {
    format!("<i:{name}>{}</i:{name}>", escape(text))
}

fn tokens(logins: &[(&str, &str)]) -> (String, serde_json::Value) {
    let xml = logins.iter().map(|(user, password)| {
        format!("<i:SecurityToken>{}</i:SecurityToken>", username_token(user, password))
    });
    (
        xml.collect(),
        logins.iter().map(|(user, password)| json!({ "username": user, "password": password })).collect(),
    )
}

impl Operation {
    fn new(service: &'static str, name: impl Into<String>, method: &'static str, path: &str) -> Self {
        Self {
            name: name.into(),
            service,
            children: String::new(),
            method,
            path: path.into(),
            body: String::new(),
        }
    }

    fn on_channel(
        service: &'static str,
        name: impl Into<String>,
        method: &'static str,
        uri: &str,
        below: &str,
    ) -> Self {
        Self::new(service, name, method, &format!("/channels/{}{below}", segment(uri)))
            .with(&element("ChannelURI", uri), "")
    }

    fn on_session(
        kind: Kind,
        name: impl Into<String>,
        method: &'static str,
        session: &str,
        below: &str,
    ) -> Self {
        Self::new(kind.names().0, name, method, &format!("/sessions/{session}{below}"))
            .with(&element("SessionID", session), "")
    }

    fn with(self, children: &str, body: impl ToString) -> Self {
        Self { children: self.children + children, body: body.to_string(), ..self }
    }

    /// Adds an optional field, which must come last in the SOAP request.
    pub fn and(self, property: &str, name: &str, text: &str) -> Self {
        let mut body: serde_json::Value = serde_json::from_str(&self.body).unwrap();
        body[property] = text.into();
        self.with(&element(name, text), body)
    }

    pub fn create_channel(uri: &str, channel_type: &str, logins: &[(&str, &str)]) -> Self {
        let (xml, list) = tokens(logins);
        let children = element("ChannelURI", uri) + &element("ChannelType", channel_type) + &xml;
        let body = json!({ "uri": uri, "channelType": channel_type, "securityTokens": list });
        Self::new("ChannelManagement", "CreateChannel", "POST", "/channels").with(&children, body)
    }

    pub fn get_channels() -> Self {
        Self::new("ChannelManagement", "GetChannels", "GET", "/channels")
    }

    pub fn get_channel(uri: &str) -> Self {
        Self::on_channel("ChannelManagement", "GetChannel", "GET", uri, "")
    }

    pub fn delete_channel(uri: &str) -> Self {
        Self::on_channel("ChannelManagement", "DeleteChannel", "DELETE", uri, "")
    }

    pub fn add_tokens(uri: &str, logins: &[(&str, &str)]) -> Self {
        let (xml, list) = tokens(logins);
        Self::on_channel("ChannelManagement", "AddSecurityTokens", "POST", uri, "/security-tokens")
            .with(&xml, list)
    }

    pub fn remove_tokens(uri: &str, logins: &[(&str, &str)]) -> Self {
        Self { name: "RemoveSecurityTokens".into(), method: "DELETE", ..Self::add_tokens(uri, logins) }
    }

    pub fn security_details() -> Self {
        Self::new("ConfigurationDiscovery", "GetSecurityDetails", "GET", "/configuration/security-details")
    }

    pub fn supported_operations() -> Self {
        Self::new(
            "ConfigurationDiscovery",
            "GetSupportedOperations",
            "GET",
            "/configuration/supported-operations",
        )
    }

    pub fn open(kind: Kind, uri: &str) -> Self {
        let (service, collection) = kind.names();
        let open = Self::on_channel(
            service,
            format!("Open{kind:?}Session"),
            "POST",
            uri,
            &format!("/{collection}-sessions"),
        );
        match kind {
            Kind::Subscription | Kind::ProviderRequest => {
                open.with(&element("Topic", "T"), json!({ "topics": ["T"] }))
            }
            _ => open.with("", "{}"),
        }
    }

    pub fn close(kind: Kind, session: &str) -> Self {
        Self::on_session(kind, format!("Close{kind:?}Session"), "DELETE", session, "")
    }

    /// Posts plain text. `request` matters only to a provider request session.
    pub fn post(kind: Kind, session: &str, request: &str, text: &str) -> Self {
        let content = format!(
            r#"<i:MessageContent xsi:type="i:StringContent" mediaType="text/plain">{}</i:MessageContent>"#,
            element("Content", text)
        );
        let mut body = json!({ "messageContent": { "mediaType": "text/plain", "content": text } });
        if kind == Kind::ProviderRequest {
            let post = Self::on_session(
                kind,
                "PostResponse",
                "POST",
                session,
                &format!("/requests/{request}/responses"),
            );
            return post.with(&(element("RequestMessageID", request) + &content), body);
        }
        body["topics"] = json!(["T"]);
        let noun = if kind == Kind::Publication { "Publication" } else { "Request" };
        let post = Self::on_session(
            kind,
            format!("Post{noun}"),
            "POST",
            session,
            &format!("/{}s", noun.to_lowercase()),
        );
        post.with(&(content + &element("Topic", "T")), body)
    }

    pub fn expire(kind: Kind, session: &str, message: &str) -> Self {
        let noun = if kind == Kind::Publication { "Publication" } else { "Request" };
        let expire = Self::on_session(
            kind,
            format!("Expire{noun}"),
            "DELETE",
            session,
            &format!("/{}s/{message}", noun.to_lowercase()),
        );
        expire.with(&element("MessageID", message), "")
    }

    /// `request` matters only to a consumer request session.
    pub fn read(kind: Kind, session: &str, request: &str) -> Self {
        match kind {
            Kind::Subscription => Self::on_session(kind, "ReadPublication", "GET", session, "/publication"),
            Kind::ProviderRequest => Self::on_session(kind, "ReadRequest", "GET", session, "/request"),
            _ => Self::on_session(
                kind,
                "ReadResponse",
                "GET",
                session,
                &format!("/requests/{request}/response"),
            )
            .with(&element("RequestMessageID", request), ""),
        }
    }

    pub fn remove(kind: Kind, session: &str, request: &str) -> Self {
        let read = Self::read(kind, session, request);
        Self { name: read.name.replace("Read", "Remove"), method: "DELETE", ..read }
    }
}

impl Caller {
    pub async fn call(&self, binding: Binding, operation: &Operation) -> Reply {
        match binding {
            Binding::Rest => self.rest(operation.method, &operation.path, &operation.body).await,
            _ => self.soap(binding, operation.service, &operation.name, &operation.children).await,
        }
    }

    /// Makes a call that must succeed, and gives the id of the session or message that it made or read.
    pub async fn id(&self, binding: Binding, operation: Operation) -> String {
        let reply = self.call(binding, &operation).await.ok();
        reply
            .field("sessionId", "SessionID")
            .or_else(|| reply.field("messageId", "MessageID"))
            .unwrap_or_else(|| panic!("no id in {reply:?}"))
    }

    pub async fn create(&self, uri: &str, channel_type: &str, logins: &[(&str, &str)]) {
        self.call(Binding::Rest, &Operation::create_channel(uri, channel_type, logins)).await.expect(201);
    }

    pub async fn open(&self, kind: Kind, uri: &str) -> String {
        self.id(Binding::Rest, Operation::open(kind, uri)).await
    }

    /// Makes the open channel `/c`, and gives a publication session and a subscription on it.
    pub async fn publisher_and_subscriber(&self) -> (String, String) {
        self.create("/c", "Publication", &[]).await;
        (self.open(Kind::Publication, "/c").await, self.open(Kind::Subscription, "/c").await)
    }

    pub async fn publish(&self, session: &str, text: &str) -> String {
        self.id(Binding::Rest, Operation::post(Kind::Publication, session, "", text)).await
    }

    /// Reads a subscription's next message and removes it.
    pub async fn take(&self, binding: Binding, session: &str) -> Reply {
        let reply = self.call(binding, &Operation::read(Kind::Subscription, session, "")).await;
        self.call(binding, &Operation::remove(Kind::Subscription, session, "")).await.ok();
        reply
    }
}
