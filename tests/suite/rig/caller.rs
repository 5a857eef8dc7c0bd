//! Plain HTTP calls, in either binding.

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_wire::http::Tls;
use reqwest::header::HeaderMap;
use serde_json::Value;

use super::{Binding, PATIENCE};

const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-";

#[derive(Clone)]
pub struct Caller {
    pub url: String,
    http: reqwest::Client,
    headers: Vec<(String, Vec<u8>)>,
    /// Sent as HTTP Basic over REST, and as a UsernameToken over SOAP.
    login: Option<(String, String)>,
    /// What else goes in the WS-Security header.
    security: String,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Caller {
    pub fn new(url: &str) -> Self {
        Self::with_tls(url, &Tls::new())
    }

    pub fn with_tls(url: &str, tls: &Tls) -> Self {
        let http = tls.client_builder().unwrap().no_proxy().timeout(PATIENCE * 2).build().unwrap();
        Self { url: url.to_owned(), http, headers: Vec::new(), login: None, security: String::new() }
    }

    pub fn login(&self, username: &str, password: &str) -> Self {
        Self { login: Some((username.into(), password.into())), ..self.clone() }
    }

    pub fn header(&self, name: &str, value: impl AsRef<[u8]>) -> Self {
        let mut caller = self.clone();
        caller.headers.push((name.into(), value.as_ref().into()));
        caller
    }

    /// The prefixes `wsse` and `wsu` are declared.
    pub fn security(&self, xml: &str) -> Self {
        Self { security: xml.into(), ..self.clone() }
    }

    /// Sends exactly this, with the caller's headers and nothing of its login.
    pub async fn try_send(
        &self,
        method: &str,
        path: &str,
        body: impl Into<Vec<u8>>,
    ) -> reqwest::Result<Reply> {
        let mut request =
            self.http.request(method.parse().unwrap(), format!("{}{path}", self.url)).body(body.into());
        for (name, value) in &self.headers {
            request = request.header(name, value.as_slice());
        }
        let reply = request.send().await?;
        Ok(Reply {
            status: reply.status().as_u16(),
            headers: reply.headers().clone(),
            text: reply.text().await?,
        })
    }

    pub async fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.try_send(method, path, body).await.unwrap()
    }

    pub async fn rest(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        let mut caller = self.header("content-type", "application/json");
        if let Some((username, password)) = &self.login {
            caller = caller.header(
                "authorization",
                format!("Basic {}", BASE64_STANDARD.encode(format!("{username}:{password}"))),
            );
        }
        caller.send(method, path, body.to_string()).await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.rest("GET", path, "").await
    }

    /// Calls `operation` with these children, in which the prefix `i` is ISBM's.
    pub async fn soap(&self, binding: Binding, service: &str, operation: &str, children: &str) -> Reply {
        let token = self.login.iter().map(|(username, password)| username_token(username, password));
        let security = token.collect::<String>() + &self.security;
        let header = match security.as_str() {
            "" => String::new(),
            _ => format!(r#"<wsse:Security s:mustUnderstand="1">{security}</wsse:Security>"#),
        };
        let (suffix, media_type) =
            if binding == Binding::Soap12 { ("12", "application/soap+xml") } else { ("", "text/xml") };
        let body = envelope(binding, &header, &format!("<i:{operation}>{children}</i:{operation}>"));
        self.header("content-type", media_type)
            .send("POST", &format!("/{service}Service{suffix}"), body)
            .await
    }
}

pub fn envelope(binding: Binding, header: &str, body: &str) -> String {
    let soap = match binding {
        Binding::Soap12 => "http://www.w3.org/2003/05/soap-envelope",
        _ => "http://schemas.xmlsoap.org/soap/envelope/",
    };
    format!(
        r#"<s:Envelope xmlns:s="{soap}" xmlns:i="http://www.openoandm.org/isbm/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><s:Header xmlns:wsse="{WSS}wssecurity-secext-1.0.xsd" xmlns:wsu="{WSS}wssecurity-utility-1.0.xsd">{header}</s:Header><s:Body>{body}</s:Body></s:Envelope>"#
    )
}

pub(super) fn username_token(username: &str, password: &str) -> String {
    let (username, password) = (escape(username), escape(password));
    format!(
        r#"<wsse:UsernameToken xmlns:wsse="{WSS}wssecurity-secext-1.0.xsd"><wsse:Username>{username}</wsse:Username><wsse:Password>{password}</wsse:Password></wsse:UsernameToken>"#
    )
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('\r', "&#13;")
}

pub fn segment(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!((200..300).contains(&self.status), "{}: {}", self.status, self.text);
        self
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The text of the first element with this local name.
    pub fn element(&self, name: &str) -> Option<String> {
        let document = roxmltree::Document::parse(&self.text).unwrap_or_else(|_| panic!("not XML: {self:?}"));
        let element = document.descendants().find(|node| node.tag_name().name() == name)?;
        Some(element.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect())
    }

    /// A field of the reply, by its name in REST and in SOAP.
    pub fn field(&self, property: &str, element: &str) -> Option<String> {
        if self.text.starts_with('<') {
            self.element(element)
        } else {
            self.json()[property].as_str().map(Into::into)
        }
    }

    /// A fault's explanation, in any binding.
    #[track_caller]
    pub fn reason(&self) -> String {
        self.field("fault", "faultstring")
            .or_else(|| self.element("Reason"))
            .unwrap_or_else(|| panic!("no fault: {self:?}"))
    }

    /// Checks for a ParameterFault, in any binding, whose text has `words` in any case.
    #[track_caller]
    pub fn refused_for(&self, words: &str) {
        assert!(
            if self.text.starts_with('<') {
                self.element("ParameterFault").is_some()
            } else {
                self.status == 400
            },
            "{self:?}"
        );
        assert!(self.reason().to_lowercase().contains(&words.to_lowercase()), "no {words:?} in {self:?}");
    }
}
