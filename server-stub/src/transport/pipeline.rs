//! The steps that every request takes before and after its handler, whether our own server accepted it or a
//! user's axum app did.
//!
//! In order: check the `Origin`, put the body under the memory limit, run the handler, record metrics, and
//! add CORS headers. A handler that changes something always runs to its end, even if the caller hangs up.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Method};
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::Either;
use isbm_wire::http::Outcome;
use isbm_wire::rest;
use tower::Service;

use super::in_flight::RequestPermit;
use super::origin::{self, OriginDecision};
use crate::admin::Admin;
use crate::app::App;

const PREFER: HeaderName = HeaderName::from_static("prefer");

#[derive(Clone)]
pub(crate) struct Pipeline {
    pub app: Arc<App>,
    admin: Arc<Admin>,
    /// The REST routes are tried before the router, which saves about 7% of a post's CPU time.
    direct: Arc<rest::Routes>,
    router: Router,
}

impl Pipeline {
    pub fn new(app: Arc<App>) -> Self {
        // Only the router knows the base path, and has the layers that Kerberos needs.
        let needs_router = !app.base_path.is_empty() || app.config.keys.kerberos.is_some();
        let rest = if needs_router { rest::Routes::default() } else { crate::v2::rest_routes(&app) };
        let admin = Admin::new(app.clone());
        let router = crate::router::build(&admin);
        Self { direct: Arc::new(rest), router, admin, app }
    }

    pub fn call(&self, mut request: Request) -> impl Future<Output = Response> + Send + use<> {
        let cors_origin = match origin::check(&self.app, &request) {
            OriginDecision::Allow => None,
            OriginDecision::AllowWithCors(origin) => Some(origin),
            OriginDecision::Reply(reply) => {
                count(&self.admin, &reply, None);
                return Either::Right(async move { *reply });
            }
        };
        let permit = self.app.in_flight.meter(&mut request);
        // A read is useless without its reply, and a long poll should end when its caller hangs up.
        let (is_get, is_receive) = (request.method() == Method::GET, is_receive(&request));
        let must_finish = !is_get && !is_receive;
        let is_long_poll = is_receive || (is_get && request.headers().contains_key(PREFER));
        let began = (!is_long_poll).then(Instant::now);
        let handler = match self.direct.dispatch(request) {
            Ok(handler) => Either::Left(handler),
            Err(request) => Either::Right(Box::pin(self.router.clone().call(request).map(|Ok(reply)| reply))),
        };
        let admin = self.admin.clone();
        Either::Left(HandlerFuture { handler: Some(handler), permit, admin, must_finish, began, cors_origin })
    }
}

fn is_receive(request: &Request) -> bool {
    let session = request.uri().path().strip_suffix("/receive").and_then(|path| path.rsplit_once('/'));
    session.is_some_and(|(before, _)| before.ends_with("/sessions")) && request.method() == Method::POST
}

fn count(admin: &Admin, reply: &Response, began: Option<Instant>) {
    if let Some(outcome) = reply.extensions().get::<Outcome>() {
        admin.calls.record(*outcome, began.map(|began| began.elapsed()));
    }
}

trait Handler: Future<Output = Response> + Send + Unpin + 'static {}

impl<F: Future<Output = Response> + Send + Unpin + 'static> Handler for F {}

/// Runs a handler in its connection's task. If that ends first, because the caller hung up, the rest moves to
/// a task of its own: a change is never left half made, or without its callbacks.
struct HandlerFuture<F: Handler> {
    handler: Option<F>,
    permit: Option<RequestPermit>,
    admin: Arc<Admin>,
    must_finish: bool,
    /// When the call began. It is `None` for a long poll, which is not timed.
    began: Option<Instant>,
    /// The origin of another site's page that is allowed to read the reply.
    cors_origin: Option<HeaderValue>,
}

impl<F: Handler> Future for HandlerFuture<F> {
    type Output = Response;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Response> {
        let handler = self.handler.as_mut().expect("a finished future is not polled");
        let mut reply = ready!(Pin::new(handler).poll(task));
        self.handler = None;
        count(&self.admin, &reply, self.began);
        if let Some(origin) = self.cors_origin.take() {
            origin::add_cors_headers(&mut reply, origin);
        }
        Poll::Ready(reply)
    }
}

impl<F: Handler> Drop for HandlerFuture<F> {
    fn drop(&mut self) {
        if let Some(handler) = self.handler.take()
            && self.must_finish
            && !std::thread::panicking()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let until_done = (self.permit.take(), self.admin.app.unfinished.subscribe());
            let (admin, began) = (self.admin.clone(), self.began);
            runtime.spawn(async move {
                count(&admin, &handler.await, began);
                drop(until_done);
            });
        }
    }
}
