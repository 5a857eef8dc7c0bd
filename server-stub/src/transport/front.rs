//! What every request passes on its way to the router, whether we accepted it or a user's app did.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::Either;
use isbm_wire::rest;
use tower::Service;

use super::in_flight::Held;
use crate::app::App;

#[derive(Clone)]
pub(crate) struct Front {
    pub app: Arc<App>,
    /// REST's operations, tried before the router since that is the cheaper way to the busiest routes.
    direct: Arc<rest::Routes>,
    router: Router,
}

impl Front {
    pub fn new(app: Arc<App>) -> Self {
        let direct =
            if app.base_path.is_empty() { crate::v2::rest_routes(&app) } else { rest::Routes::default() };
        Self { direct: Arc::new(direct), router: crate::router::build(&app), app }
    }

    pub fn call(&self, mut request: Request) -> impl Future<Output = Response> + Send + use<> {
        let held = self.app.in_flight.meter(&mut request);
        // A read changes nothing that matters without its reply, and a long poll should end with its caller.
        let finisher = (request.method() != Method::GET).then(|| self.app.clone());
        let handler = match self.direct.dispatch(request) {
            Ok(handler) => Either::Left(handler),
            Err(request) => Either::Right(Box::pin(self.router.clone().call(request).map(|Ok(reply)| reply))),
        };
        Handling { handler: Some(handler), held, finisher }
    }
}

trait Handler: Future<Output = Response> + Send + Unpin + 'static {}

impl<F: Future<Output = Response> + Send + Unpin + 'static> Handler for F {}

/// Runs a handler in its connection's task. If that ends first, because the caller hung up, the rest moves to
/// a task of its own: a change is never left half made, or without its callbacks.
struct Handling<F: Handler> {
    handler: Option<F>,
    held: Option<Held>,
    finisher: Option<Arc<App>>,
}

impl<F: Handler> Future for Handling<F> {
    type Output = Response;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Response> {
        let handler = self.handler.as_mut().expect("a finished future is not polled");
        let reply = ready!(Pin::new(handler).poll(task));
        self.handler = None;
        Poll::Ready(reply)
    }
}

impl<F: Handler> Drop for Handling<F> {
    fn drop(&mut self) {
        if let (Some(handler), Some(app)) = (self.handler.take(), &self.finisher)
            && !std::thread::panicking()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let until_done = (self.held.take(), app.unfinished.subscribe());
            runtime.spawn(async move {
                let _ = handler.await;
                drop(until_done);
            });
        }
    }
}
