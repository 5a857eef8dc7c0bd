//! Refuses calls that other web sites make through a user's browser, and speaks CORS to the sites that the
//! config allows.
//!
//! Any web page can make a browser post a form to an address inside the plant, and an open channel asks for
//! no credentials. Browsers name the calling page's site in the `Origin` header. Other clients send no such
//! header, and pass at once.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use isbm_broker::AUDIT;
use isbm_wire::http::{Context, Outcome};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::{Host, Url};

use super::Peer;
use crate::app::App;

const METHODS: &str = "GET, POST, DELETE";
const EXPOSED_HEADERS: &str = "etag, isbm-extensions, location, retry-after";

/// An entry of `allowed_origins`.
#[derive(Clone)]
pub(crate) enum AllowedOrigin {
    Any,
    Only(url::Origin),
}

impl<'de> Deserialize<'de> for AllowedOrigin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match String::deserialize(deserializer)?.trim() {
            "*" => Ok(Self::Any),
            text => parse(text).filter(|_| !text.contains('*')).map(|url| Self::Only(url.origin())).ok_or_else(|| {
                Error::custom(r#"write a scheme, a host and perhaps a port, as in "https://hmi.example:8443", or "*" for all"#)
            }),
        }
    }
}

/// A URL that is nothing but an origin.
fn parse(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| url.as_str() == url.origin().ascii_serialization() + "/")
}

pub(super) enum OriginDecision {
    /// The caller is not a browser, or the page is our own.
    Allow,
    /// The page is another site's and is allowed, so the reply needs [CORS headers](add_cors_headers).
    AllowWithCors(HeaderValue),
    /// The request is answered here, with a refusal or a CORS preflight reply.
    Reply(Box<Response>),
}

pub(super) fn check(app: &App, request: &Request) -> OriginDecision {
    let Some(sent) = request.headers().get(header::ORIGIN) else { return OriginDecision::Allow };
    let origin = sent.to_str().ok().and_then(parse);
    let for_admin = crate::admin::owns(app, request.uri().path());
    // A page cannot forge this header, and it is still right behind a proxy that rewrites `Host`.
    let browser_says_same_origin =
        request.headers().get("sec-fetch-site").is_some_and(|site| site == "same-origin");
    if (for_admin && browser_says_same_origin)
        || origin.as_ref().is_some_and(|origin| is_own(app, request, origin, for_admin))
    {
        return OriginDecision::Allow;
    }
    let allows = |allowed: &AllowedOrigin| match allowed {
        AllowedOrigin::Any => true,
        AllowedOrigin::Only(only) => origin.as_ref().is_some_and(|origin| origin.origin() == *only),
    };
    if for_admin || !app.config.keys.allowed_origins.iter().any(allows) {
        return OriginDecision::Reply(Box::new(refuse(request, sent, for_admin)));
    }
    if request.method() == Method::OPTIONS
        && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
    {
        return OriginDecision::Reply(Box::new(preflight(request.headers(), sent)));
    }
    OriginDecision::AllowWithCors(sent.clone())
}

fn is_own(app: &App, request: &Request, origin: &Url, for_admin: bool) -> bool {
    let same_as = |url: &str| Url::parse(url).is_ok_and(|url| url.origin() == origin.origin());
    if app.public_url.as_deref().is_some_and(same_as) {
        return true;
    }
    let peer = request.extensions().get::<Arc<Peer>>();
    let over_tls = peer.is_some_and(|peer| peer.over_tls);
    // DNS rebinding: anyone can point a name of their own at our address, and then `Host` agrees with
    // `Origin`. That does not work against TLS or the administrator's password. Where the bus is nested in a
    // user's app, checking host names is that app's job.
    let could_be_rebound = matches!(origin.host(), Some(Host::Domain(name)) if name != "localhost")
        && !(over_tls || for_admin || peer.is_none());
    // If we do not serve TLS ourselves, a proxy in front of us may.
    let scheme = if over_tls { "https" } else { origin.scheme() };
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    let host = host.or(request.uri().authority().map(|authority| authority.as_str()));
    !could_be_rebound && host.is_some_and(|host| same_as(&format!("{scheme}://{host}")))
}

fn refuse(request: &Request, origin: &HeaderValue, for_admin: bool) -> Response {
    let peer = request.extensions().get::<Arc<Peer>>().map(|peer| peer.address.to_string());
    let origin = String::from_utf8_lossy(&origin.as_bytes()[..origin.len().min(256)]);
    tracing::warn!(target: AUDIT, event = "origin_refused", ?origin, peer);
    let fault = match for_admin {
        true => "Only the bus's own page may call this from a browser. Behind a proxy, set `public_url`.",
        false => {
            "The bus refuses calls from a page of this Origin. Its operator can add it to `allowed_origins`."
        }
    };
    let mut context = Context::default();
    context.reply_headers().insert(header::CONTENT_TYPE, isbm_wire::rest::Format::Json.reply_content_type());
    let body = serde_json::json!({ "fault": fault }).to_string();
    context.into_reply(StatusCode::FORBIDDEN, body, Outcome::new("rest", None, Some("ForeignOrigin")))
}

fn preflight(asked: &HeaderMap, origin: &HeaderValue) -> Response {
    let terms = [(header::ACCESS_CONTROL_ALLOW_METHODS, METHODS), (header::ACCESS_CONTROL_MAX_AGE, "600")];
    let mut reply = (StatusCode::NO_CONTENT, terms).into_response();
    if let Some(names) = asked.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        reply.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
    }
    add_cors_headers(&mut reply, origin.clone());
    reply
}

/// Lets the page read the reply. The page may send credentials of its own, but not those that the browser has
/// stored.
pub(super) fn add_cors_headers(reply: &mut Response, origin: HeaderValue) {
    let headers = reply.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED_HEADERS));
    headers.append(header::VARY, HeaderValue::from_static("origin"));
}
