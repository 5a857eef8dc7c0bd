//! Runs a generated server trait's methods for HTTP requests.

use std::pin::Pin;
use std::sync::Arc;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::Request;
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};
use serde::Serialize;
use serde::ser::SerializeStruct;

use super::media::Content;
use super::{
    Api, EncodeError, Fault, Format, Incoming, Operation, Outgoing, Success, reply_format, template, to_body,
};
use crate::http::{Context, Limits, Outcome, Refusal, read_body};

const UNKNOWN_PATH: &str =
    "no operation has this path; check the base URL, and send each name as one percent-encoded segment";

type Replying = Pin<Box<dyn Future<Output = Response> + Send>>;

/// The operations of one or more services, ready to be called.
#[derive(Clone, Default)]
pub struct Routes(Vec<Route>);

#[derive(Clone)]
struct Route {
    operation: &'static Operation,
    /// `None` is a parameter.
    segments: Vec<Option<&'static str>>,
    /// The segments that mix text and parameters, each with its index.
    mixed: Vec<(usize, &'static str)>,
    handler: Arc<dyn Fn(Request) -> Replying + Send + Sync>,
}

impl Route {
    fn fits_mixed_segments(&self, path: &str) -> bool {
        self.mixed.iter().all(|(index, pattern)| {
            path.split('/').nth(*index).is_some_and(|given| template::capture(pattern, given).is_some())
        })
    }

    fn mixed_text_length(&self) -> usize {
        self.mixed.iter().flat_map(|(_, pattern)| pattern.split(['{', '}']).step_by(2)).map(str::len).sum()
    }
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
        let encode = move |value: &T, Outgoing(format)| {
            let body = to_body(value, format)?;
            let status = if body.is_empty() { operation.empty_status } else { operation.status };
            let content = (!body.is_empty()).then(|| (format.reply_content_type(), body));
            Ok(Success { status: status.unwrap_or(200), content })
        };
        self.with_encoder(operation, service, limits, decode, encode, call)
    }

    /// Like [`with`](Self::with), for an operation whose reply is more than one JSON body.
    #[doc(hidden)]
    #[must_use]
    pub fn with_encoder<S, Q, T, F, Calling>(
        self,
        operation: &'static Operation,
        service: &Arc<S>,
        limits: Limits,
        decode: fn(&Incoming<'_>) -> Result<Q, Refusal>,
        encode: impl Fn(&T, Outgoing) -> Result<Success, EncodeError> + Copy + Send + Sync + 'static,
        call: impl Fn(Arc<S>, Context, Q) -> Calling + Copy + Send + Sync + 'static,
    ) -> Self
    where
        S: Send + Sync + 'static,
        Q: Send + 'static,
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
                        reply(operation, context, result, encode)
                    }
                    Err(refusal) => reply::<T, F>(operation, context, Err(refusal.into()), encode),
                }
            })
        };
        let segments = operation.path.split('/').map(|text| (!text.contains('{')).then_some(text)).collect();
        let mixed =
            operation.path.split('/').enumerate().filter(|(_, text)| template::is_mixed(text)).collect();
        self.merge(Self(vec![Route { operation, segments, mixed, handler: Arc::new(handler) }]))
    }

    /// Adds the operations of another service.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        // A literal segment outranks a parameter, as in OpenAPI and axum, and `{id}.json` outranks `{id}`.
        self.0.sort_by(|a, b| {
            b.segments.cmp(&a.segments).then(b.mixed_text_length().cmp(&a.mixed_text_length()))
        });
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
                && route.fits_mixed_segments(path)
        });
        match route {
            Some(route) => Ok((route.handler)(request)),
            None => Err(request),
        }
    }

    /// An axum router without a fallback, so that it can be merged or nested anywhere.
    pub fn into_router(self) -> Router {
        // axum takes only whole segments as parameters, so routes that differ in a mixed one share a handler.
        let mut groups: Vec<Vec<Route>> = Vec::new();
        for route in self.0 {
            let is_alike = |other: &Route| {
                other.segments == route.segments
                    && other.operation.method == route.operation.method
                    && !other.mixed.is_empty()
            };
            match groups.iter_mut().find(|group| group.last().is_some_and(is_alike)) {
                Some(group) => group.push(route),
                None => groups.push(vec![route]),
            }
        }
        groups.into_iter().fold(Router::new().without_v07_checks(), |router, group| {
            let route = &group[0];
            // axum wants one name for a parameter at one place, and descriptions do not keep to that.
            let segments = route.segments.iter().enumerate();
            let path: Vec<_> = segments
                .map(|(index, text)| text.map_or_else(|| format!("{{p{index}}}"), str::to_owned))
                .collect();
            let Ok(method) = MethodFilter::try_from(route.operation.method.clone()) else { return router };
            let (api, group) = (route.operation.api, Arc::<[Route]>::from(group));
            let handler = move |request: Request| -> Replying {
                match group.iter().find(|route| route.fits_mixed_segments(request.uri().path())) {
                    Some(route) => (route.handler)(request),
                    None => Box::pin(std::future::ready(refuse_request(
                        api,
                        request,
                        StatusCode::NOT_FOUND,
                        UNKNOWN_PATH,
                    ))),
                }
            };
            router.route(&path.join("/"), on(method, handler))
        })
    }
}

/// Answers unknown paths and methods with the API's own error body.
pub fn with_fallbacks(router: Router, api: &'static Api) -> Router {
    // Neither text repeats the path: clients tell faults apart by the words in them.
    let answer =
        |status, text| move |request: Request| std::future::ready(refuse_request(api, request, status, text));
    router
        .method_not_allowed_fallback(answer(
            StatusCode::METHOD_NOT_ALLOWED,
            "this path does not take this method",
        ))
        .fallback(answer(StatusCode::NOT_FOUND, UNKNOWN_PATH))
}

fn refuse_request(api: &Api, request: Request, status: StatusCode, text: &'static str) -> Response {
    refuse(api, None, Context::new(request.into_parts().0), Format::Json, &Refusal::new(status, text))
}

fn reply<T, F: Fault>(
    operation: &Operation,
    context: Context,
    result: Result<T, F>,
    encode: impl Fn(&T, Outgoing) -> Result<Success, EncodeError>,
) -> Response {
    let format = if operation.xml { reply_format(&context) } else { Format::Json };
    let name = Some(operation.name);
    let encoded = match &result {
        Ok(value) => encode(value, Outgoing(format)).map(|Success { status, content }| {
            (StatusCode::from_u16(status).unwrap_or(StatusCode::OK), content)
        }),
        Err(fault) => match fault.encode(format) {
            Ok(encoded) => encoded.map(|body| {
                let own = fault.media().and_then(|media| HeaderValue::try_from(media.content_type()).ok());
                (
                    fault.status(),
                    (!body.is_empty()).then(|| (own.unwrap_or(format.reply_content_type()), body)),
                )
            }),
            Err(refusal) => return refuse(operation.api, name, context, format, refusal),
        },
    };
    let refusal = match encoded {
        Ok((status, content)) => {
            return send(
                context,
                status,
                content,
                Outcome::new("rest", name, result.as_ref().err().map(F::name)),
            );
        }
        Err(error) if format == Format::Xml => {
            Refusal::new(StatusCode::NOT_ACCEPTABLE, format!("{error}; accept application/json"))
        }
        Err(error) => Refusal::internal(format!("the reply cannot be written: {error}")),
    };
    refuse(operation.api, name, context, Format::Json, &refusal)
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
    let content = Some((format.reply_content_type(), body));
    send(context, refusal.status(), content, Outcome::new("rest", operation, Some(refusal.name())))
}

fn send(mut context: Context, status: StatusCode, content: Option<Content>, outcome: Outcome) -> Response {
    let body = content.map(|(content_type, body)| {
        context.reply_headers().insert(header::CONTENT_TYPE, content_type);
        body
    });
    context.into_reply(status, body.unwrap_or_default(), outcome)
}

struct RefusalBody<'a>(&'a Api, &'a str);

impl Serialize for RefusalBody<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct(self.0.refusal_name, 1)?;
        object.serialize_field(self.0.refusal_property, self.1)?;
        object.end()
    }
}
