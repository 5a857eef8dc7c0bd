//! Runs a generated server trait's methods for HTTP requests.

use std::pin::Pin;
use std::sync::Arc;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::Request;
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use bytes::Bytes;
use http::{StatusCode, header};
use serde::Serialize;
use serde::ser::SerializeStruct;

use super::{Api, Fault, Format, Incoming, Operation, reply_format, to_body};
use crate::http::{Context, Limits, Outcome, Refusal, read_body};

type Replying = Pin<Box<dyn Future<Output = Response> + Send>>;

/// The operations of one or more services, ready to be called.
#[derive(Clone, Default)]
pub struct Routes(Vec<Route>);

#[derive(Clone)]
struct Route {
    operation: &'static Operation,
    /// `None` is a parameter.
    segments: Vec<Option<&'static str>>,
    handler: Arc<dyn Fn(Request) -> Replying + Send + Sync>,
}

impl Routes {
    /// Adds an operation, given how to decode its request and how to call it.
    #[doc(hidden)]
    #[must_use]
    pub fn with<S, Q, T, F, Calling>(
        self,
        operation: &'static Operation,
        service: &Arc<S>,
        limits: Limits,
        decode: fn(&Incoming<'_>) -> Result<Q, Refusal>,
        call: impl Fn(Arc<S>, Context, Q) -> Calling + Copy + Send + Sync + 'static,
    ) -> Self
    where
        S: Send + Sync + 'static,
        Q: Send + 'static,
        T: Serialize,
        F: Fault,
        Calling: Future<Output = (Context, Result<T, F>)> + Send,
    {
        let service = service.clone();
        let handler = move |request: Request| -> Replying {
            let service = service.clone();
            let (head, body) = request.into_parts();
            let context = Context::new(head);
            Box::pin(async move {
                // A body that is not wanted is read too, or the connection would be closed without warning.
                // It is dropped before the call, which can wait for a long time.
                let request = match operation.takes_body || !body.is_end_stream() {
                    true => read_body(context.headers(), body, &limits).await,
                    false => Ok(Bytes::new()),
                }
                .and_then(|body| {
                    decode(&Incoming { operation, context: &context, body: &body, depth: limits.depth })
                });
                match request {
                    Ok(request) => {
                        let (context, result) = call(service, context, request).await;
                        reply(operation, context, result)
                    }
                    Err(refusal) => reply::<T, F>(operation, context, Err(refusal.into())),
                }
            })
        };
        let segments =
            operation.path.split('/').map(|text| (!text.starts_with('{')).then_some(text)).collect();
        self.merge(Self(vec![Route { operation, segments, handler: Arc::new(handler) }]))
    }

    /// Adds the operations of another service.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        // A literal segment outranks a parameter, as in OpenAPI and axum.
        self.0.sort_by(|a, b| b.segments.cmp(&a.segments));
        self
    }

    /// Starts the operation that this request names, or gives the request back if it names none. This skips the
    /// cost of axum's routing.
    #[expect(clippy::result_large_err, reason = "boxing would cost the caller an allocation")]
    #[doc(hidden)]
    pub fn dispatch(
        &self,
        request: Request,
    ) -> Result<impl Future<Output = Response> + Send + Unpin + use<>, Request> {
        let path = request.uri().path();
        let segments = || path.as_bytes().split(|byte| *byte == b'/');
        let count = segments().count();
        let route = self.0.iter().find(|route| {
            route.segments.len() == count
                && route.operation.method == request.method()
                && std::iter::zip(&route.segments, segments()).all(|(expected, given)| {
                    expected.map_or(!given.is_empty(), |literal| {
                        literal.len() == given.len() && literal.bytes().eq(given.iter().copied())
                    })
                })
        });
        match route {
            Some(route) => Ok((route.handler)(request)),
            None => Err(request),
        }
    }

    /// An axum router without a fallback, so that it can be merged or nested anywhere.
    pub fn into_router(self) -> Router {
        self.0.into_iter().fold(Router::new().without_v07_checks(), |router, route| {
            // axum wants one name for a parameter at one place, and descriptions do not keep to that.
            let segments = route.segments.iter().enumerate();
            let path: Vec<_> = segments
                .map(|(index, text)| text.map_or_else(|| format!("{{p{index}}}"), str::to_owned))
                .collect();
            let Ok(method) = MethodFilter::try_from(route.operation.method.clone()) else { return router };
            let handler = route.handler;
            router.route(&path.join("/"), on(method, move |request: Request| handler(request)))
        })
    }
}

/// Answers unknown paths and methods with the API's own error body.
pub fn with_fallbacks(router: Router, api: &'static Api) -> Router {
    // Neither text repeats the path: clients tell faults apart by the words in them.
    let answer = |status, text: &'static str| {
        move |request: Request| {
            let context = Context::new(request.into_parts().0);
            std::future::ready(refuse(api, None, context, Format::Json, &Refusal::new(status, text)))
        }
    };
    let unknown =
        "no operation has this path; check the base URL, and send each name as one percent-encoded segment";
    router
        .method_not_allowed_fallback(answer(
            StatusCode::METHOD_NOT_ALLOWED,
            "this path does not take this method",
        ))
        .fallback(answer(StatusCode::NOT_FOUND, unknown))
}

fn reply<T: Serialize, F: Fault>(operation: &Operation, context: Context, result: Result<T, F>) -> Response {
    let format = if operation.xml { reply_format(&context) } else { Format::Json };
    let name = Some(operation.name);
    let encoded = match &result {
        Ok(value) => to_body(value, format),
        Err(fault) => match fault.encode(format) {
            Ok(encoded) => encoded,
            Err(refusal) => return refuse(operation.api, name, context, format, refusal),
        },
    };
    let body = match encoded {
        Ok(body) => body,
        Err(error) => {
            let refusal =
                Refusal::new(StatusCode::NOT_ACCEPTABLE, format!("{error}; accept application/json"));
            return refuse(operation.api, name, context, Format::Json, &refusal);
        }
    };
    let (status, fault) = match &result {
        Ok(_) => {
            let status = if body.is_empty() { operation.empty_status } else { operation.status };
            (status.and_then(|code| StatusCode::from_u16(code).ok()).unwrap_or(StatusCode::OK), None)
        }
        Err(fault) => (fault.status(), Some(fault.name())),
    };
    send(context, status, format, body, Outcome::new("rest", name, fault))
}

fn refuse(
    api: &Api,
    operation: Option<&'static str>,
    mut context: Context,
    format: Format,
    refusal: &Refusal,
) -> Response {
    refusal.write_headers(context.reply_headers());
    let value = RefusalBody(api, refusal.message());
    let (format, body) = match to_body(&value, format) {
        Ok(body) => (format, body),
        Err(_) => (Format::Json, to_body(&value, Format::Json).unwrap_or_default()),
    };
    send(context, refusal.status(), format, body, Outcome::new("rest", operation, Some(refusal.name())))
}

fn send(
    mut context: Context,
    status: StatusCode,
    format: Format,
    body: Vec<u8>,
    outcome: Outcome,
) -> Response {
    if !body.is_empty() {
        context.reply_headers().insert(header::CONTENT_TYPE, format.reply_content_type());
    }
    context.into_reply(status, body, outcome)
}

struct RefusalBody<'a>(&'a Api, &'a str);

impl Serialize for RefusalBody<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct(self.0.refusal_name, 1)?;
        object.serialize_field(self.0.refusal_property, self.1)?;
        object.end()
    }
}
