//! The older protocols' requests, written by hand so that a mistake in our descriptions cannot cancel itself out.

use std::sync::Mutex;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest;

use crate::rig::{Binding, Caller, Listener, Reply, envelope, escape, segment};

pub const WSNT: &str = "http://docs.oasis-open.org/wsn/b-2";
pub const DIALECTS: &str = "http://docs.oasis-open.org/wsn/t-1/TopicExpression/";
const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-";

/// Every WS-Notification envelope that a server has sent in this process, for the test that validates them.
pub static SENT: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The revisions of ISBM that carry only XML.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Revision {
    V1,
    Rc6,
}

impl Revision {
    pub const ALL: [Self; 2] = [Self::V1, Self::Rc6];

    /// What 1.0 says, or else what RC6 says.
    pub fn pick<T>(self, v1: T, rc6: T) -> T {
        if self == Self::V1 { v1 } else { rc6 }
    }

    pub fn namespace(self) -> &'static str {
        self.pick("http://www.openoandm.org/ws-isbm/", "http://www.openoandm.org/xml/ISBM/")
    }

    pub fn topic(self, name: &str) -> String {
        field(self.pick("Topic", "TopicName"), name)
    }
}

/// A child of an ISBM operation, in which the prefix `o` is the revision's.
pub fn field(name: &str, text: &str) -> String {
    format!("<o:{name}>{}</o:{name}>", escape(text))
}

pub fn username_token(username: &str, password: &str) -> String {
    format!(
        r#"<wsse:UsernameToken xmlns:wsse="{WSS}wssecurity-secext-1.0.xsd"><wsse:Username>{username}</wsse:Username><wsse:Password>{password}</wsse:Password></wsse:UsernameToken>"#
    )
}

/// A `SecurityTokenReference` with these children.
pub fn token_reference(children: &str) -> String {
    format!(
        r#"<wsse:SecurityTokenReference xmlns:wsse="{WSS}wssecurity-secext-1.0.xsd">{children}</wsse:SecurityTokenReference>"#
    )
}

pub fn producer(uri: &str) -> String {
    format!("/wsn/channels/{}", segment(uri))
}

pub fn topic_filter(dialect: &str, expression: &str) -> String {
    format!(r#"<w:TopicExpression Dialect="{DIALECTS}{dialect}">{expression}</w:TopicExpression>"#)
}

pub fn filter(children: &str) -> String {
    format!("<w:Filter>{children}</w:Filter>")
}

/// A `NotificationMessage`. An empty topic is left out.
pub fn notification(topic: &str, payload: &str) -> String {
    let topic = if topic.is_empty() {
        String::new()
    } else {
        format!(r#"<w:Topic Dialect="{DIALECTS}Concrete">{topic}</w:Topic>"#)
    };
    format!("<w:NotificationMessage>{topic}<w:Message>{payload}</w:Message></w:NotificationMessage>")
}

#[derive(Clone)]
enum Login {
    None,
    Text(String, String),
    /// With its age in seconds.
    Digest(String, String, i64),
}

#[derive(Clone)]
pub struct Peer {
    pub http: Caller,
    pub version: Binding,
    login: Login,
}

impl Peer {
    pub fn new(url: &str) -> Self {
        Self { http: Caller::new(url), version: Binding::Soap12, login: Login::None }
    }

    pub fn speaking(&self, version: Binding) -> Self {
        Self { version, ..self.clone() }
    }

    pub fn login(&self, username: &str, password: &str) -> Self {
        Self { login: Login::Text(username.into(), password.into()), ..self.clone() }
    }

    pub fn digest(&self, username: &str, password: &str, age: i64) -> Self {
        Self { login: Login::Digest(username.into(), password.into(), age), ..self.clone() }
    }

    fn security(&self) -> String {
        let token = match &self.login {
            Login::None => return String::new(),
            Login::Text(username, password) => username_token(username, password),
            Login::Digest(username, password, age) => {
                let nonce: [u8; 16] =
                    ring::rand::generate(&ring::rand::SystemRandom::new()).unwrap().expose();
                let created = (jiff::Timestamp::now() - jiff::SignedDuration::from_secs(*age)).to_string();
                let proof = digest::digest(
                    &digest::SHA1_FOR_LEGACY_USE_ONLY,
                    &[&nonce, created.as_bytes(), password.as_bytes()].concat(),
                );
                let (proof, nonce) = (BASE64_STANDARD.encode(proof), BASE64_STANDARD.encode(nonce));
                format!(
                    r#"<wsse:UsernameToken><wsse:Username>{username}</wsse:Username><wsse:Password Type="{WSS}username-token-profile-1.0#PasswordDigest">{proof}</wsse:Password><wsse:Nonce>{nonce}</wsse:Nonce><wsu:Created>{created}</wsu:Created></wsse:UsernameToken>"#
                )
            }
        };
        format!("<wsse:Security>{token}</wsse:Security>")
    }

    async fn post(&self, path: &str, headers: &str, body: &str) -> Reply {
        let media_type = if self.version == Binding::Soap12 { "application/soap+xml" } else { "text/xml" };
        self.http
            .header("content-type", media_type)
            .send("POST", path, envelope(self.version, &(self.security() + headers), body))
            .await
    }

    /// Every operation goes to one path, since it is the body's element that counts.
    pub async fn isbm(&self, revision: Revision, operation: &str, children: &[&str]) -> Reply {
        let body = format!(
            r#"<o:{operation} xmlns:o="{}">{}</o:{operation}>"#,
            revision.namespace(),
            children.concat()
        );
        self.post(revision.pick("/ChannelManagementService", "/ISBMChannelManagementService"), "", &body)
            .await
    }

    /// Opens a session, and gives its `SessionID` element.
    pub async fn open(&self, revision: Revision, kind: &str, uri: &str, more: &str) -> String {
        let reply =
            self.isbm(revision, &format!("Open{kind}Session"), &[&field("ChannelURI", uri), more]).await;
        field("SessionID", &reply.ok().element("SessionID").unwrap())
    }

    pub async fn declare(&self, uri: &str, topic: &str) {
        self.isbm(Revision::Rc6, "CreateTopic", &[&field("ChannelURI", uri), &field("TopicName", topic)])
            .await
            .ok();
    }

    /// Posts on the topic `T`.
    pub async fn post_xml(&self, revision: Revision, operation: &str, session: &str, payload: &str) -> Reply {
        self.isbm(
            revision,
            operation,
            &[session, &format!("<o:MessageContent>{payload}</o:MessageContent>"), &revision.topic("T")],
        )
        .await
    }

    /// Calls a WS-Notification operation. The prefixes `w`, `a`, `rp`, `rl`, `t`, `p` and `q` are declared.
    pub async fn wsn(&self, address: &str, operation: &str, children: &str) -> Reply {
        let addressing = r#"xmlns:a="http://www.w3.org/2005/08/addressing""#;
        let name = match operation {
            "GetResourceProperty" => format!("rp:{operation}"),
            "Destroy" | "SetTerminationTime" => format!("rl:{operation}"),
            _ => format!("w:{operation}"),
        };
        let body = format!(
            r#"<{name} xmlns:w="{WSNT}" {addressing} xmlns:rp="http://docs.oasis-open.org/wsrf/rp-2" xmlns:rl="http://docs.oasis-open.org/wsrf/rl-2" xmlns:t="http://docs.oasis-open.org/wsn/t-1" xmlns:p="urn:p" xmlns:q="http://q/">{children}</{name}>"#
        );
        let headers = format!(r#"<a:MessageID {addressing} s:mustUnderstand="1">urn:call</a:MessageID>"#);
        let reply = self.post(&address[address.find("/wsn/").unwrap()..], &headers, &body).await;
        SENT.lock().unwrap().extend(Some(reply.text.clone()).filter(|text| !text.is_empty()));
        reply
    }

    pub async fn notify(&self, address: &str, topic: &str, payload: &str) {
        let reply = self.wsn(address, "Notify", &notification(topic, payload)).await;
        assert_eq!((reply.status, &*reply.text), (202, ""));
    }

    pub async fn try_subscribe(&self, uri: &str, consumer: &str, more: &str) -> Reply {
        self.wsn(
            &producer(uri),
            "Subscribe",
            &format!("<w:ConsumerReference><a:Address>{consumer}</a:Address></w:ConsumerReference>{more}"),
        )
        .await
    }

    /// Gives the subscription's address.
    pub async fn subscribe(&self, uri: &str, consumer: &str, more: &str) -> String {
        self.try_subscribe(uri, consumer, more).await.ok().element("Address").unwrap()
    }

    pub async fn pull_point(&self) -> String {
        self.wsn("/wsn/pull-points", "CreatePullPoint", "").await.ok().element("Address").unwrap()
    }

    /// Makes a pull point that gets these messages of a channel.
    pub async fn collect(&self, uri: &str, more: &str) -> String {
        let pull_point = self.pull_point().await;
        self.subscribe(uri, &pull_point, more).await;
        pull_point
    }

    /// Fetches, until that many have come, the text of each message.
    pub async fn pull(&self, pull_point: &str, count: usize) -> Vec<String> {
        let mut texts = Vec::new();
        crate::rig::eventually("the messages come", async || {
            let most = format!("<w:MaximumNumber>{}</w:MaximumNumber>", count - texts.len());
            texts.extend(texts_of(&self.wsn(pull_point, "GetMessages", &most).await.ok().text, "Message"));
            texts.len() >= count
        })
        .await;
        texts
    }

    pub async fn assert_empty(&self, pull_point: &str) {
        assert_eq!(self.wsn(pull_point, "GetMessages", "").await.ok().element("Message"), None);
    }
}

/// The text of each element with this local name.
pub fn texts_of(xml: &str, name: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let elements = document.descendants().filter(|node| node.tag_name().name() == name);
    elements
        .map(|element| {
            element.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect()
        })
        .collect()
}

/// Whether the envelope is of this SOAP version.
pub fn is_in(version: Binding, xml: &str) -> bool {
    let document = roxmltree::Document::parse(xml).unwrap();
    document.root_element().tag_name().namespace().unwrap().contains("2003/05")
        == (version == Binding::Soap12)
}

/// Checks the name of the element in a fault's detail.
#[track_caller]
pub fn assert_fault(reply: &Reply, expected: &str) {
    let document = roxmltree::Document::parse(&reply.text).unwrap_or_else(|_| panic!("not XML: {reply:?}"));
    let detail = document.descendants().find(|node| node.tag_name().name().eq_ignore_ascii_case("detail"));
    let found =
        detail.and_then(|detail| detail.first_element_child()).map(|element| element.tag_name().name());
    assert_eq!(found, Some(expected), "{}", reply.text);
}

/// Accepts the next push, and gives its envelope.
pub async fn pushed(consumer: &Listener) -> String {
    let body = consumer.next().await.body.clone();
    SENT.lock().unwrap().push(body.clone());
    body
}
