//! Lets a JSON body name a Kerberos token as `{"principal": "erp@PLANT.EXAMPLE"}`.
//!
//! The released `SecurityToken` type cannot gain a property, and carries a principal as a `subject` with the `type`
//! `Kerberos`. So on a bus with Kerberos, the plainer form is rewritten to that before the body is decoded.

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::IntoResponse;
use isbm_model::convert::rest::KERBEROS;
use isbm_wire::http::{Method, charset, decode_text, header, read_body};
use serde_json::{Value, json};

use crate::app::App;

pub(crate) fn with_principal_tokens(router: Router, app: &App) -> Router {
    if app.config.keys.kerberos.is_none() {
        return router;
    }
    let limits = app.wire_limits();
    router.layer(from_fn(move |request: Request, next: Next| async move {
        let route = request.uri().path().trim_end_matches('/');
        if request.method() == Method::GET
            || !(route.ends_with("/channels") || route.ends_with("/security-tokens"))
        {
            return next.run(request).await;
        }
        let (mut head, body) = request.into_parts();
        let mut bytes = match read_body(&head.headers, body, &limits).await {
            Ok(bytes) => bytes,
            Err(refusal) => {
                return (
                    refusal.status(),
                    [(header::CONTENT_TYPE, JSON)],
                    json!({"fault": refusal.to_string()}).to_string(),
                )
                    .into_response();
            }
        };
        if let Some(text) = decode_text(&bytes, charset(&head.headers)).ok().and_then(|text| rewritten(&text))
        {
            head.headers.insert(header::CONTENT_TYPE, header::HeaderValue::from_static(JSON));
            bytes = text.into();
        }
        head.headers.remove(header::CONTENT_ENCODING);
        head.headers.insert(header::CONTENT_LENGTH, bytes.len().into());
        next.run(Request::from_parts(head, bytes.into())).await
    }))
}

const JSON: &str = "application/json";
/// A JSON tree takes many times the size of its text. This is room for a thousand principals.
const MAX_BYTES: usize = 256 << 10;

/// `None` where the body has nothing to rewrite.
fn rewritten(text: &str) -> Option<String> {
    let mut body: Value = serde_json::from_str(Some(text).filter(|text| text.len() <= MAX_BYTES)?).ok()?;
    rewrite(&mut body).then(|| body.to_string())
}

/// Says whether it changed anything. These bodies have no objects but the channel and its tokens.
fn rewrite(value: &mut Value) -> bool {
    let children: Vec<_> = match value {
        Value::Object(token)
            if token.contains_key("principal")
                && !token.contains_key("uri")
                && !token.contains_key("subject") =>
        {
            let name = token.remove("principal").unwrap_or_default();
            token.extend([("type".to_owned(), KERBEROS.into()), ("subject".to_owned(), name)]);
            return true;
        }
        Value::Object(object) => object.values_mut().collect(),
        Value::Array(list) => list.iter_mut().collect(),
        _ => Vec::new(),
    };
    children.into_iter().map(rewrite).filter(|has_changed| *has_changed).count() > 0
}
