//! A listener on loopback that records its calls, and answers as it is told to.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::JoinSet;

use super::PATIENCE;

pub struct Listener {
    pub url: String,
    calls: Mutex<mpsc::UnboundedReceiver<Call>>,
    _serving: JoinSet<()>,
}

/// A call that waits for its answer. Dropped, it gets a 204.
pub struct Call {
    /// As in `PUT /path?query`.
    pub target: String,
    pub headers: HeaderMap,
    pub body: String,
    answer: oneshot::Sender<StatusCode>,
}

impl Call {
    pub fn answer(self, status: u16) {
        let _ = self.answer.send(status.try_into().unwrap());
    }
}

impl Listener {
    pub async fn start() -> Self {
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", socket.local_addr().unwrap());
        let (record, calls) = mpsc::unbounded_channel();
        let record = Arc::new(record);
        let app = axum::Router::new().fallback(async move |request: Request| {
            let (head, body) = request.into_parts();
            let body =
                String::from_utf8(axum::body::to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
            let (answer, answered) = oneshot::channel();
            let _ = record.send(Call {
                target: format!("{} {}", head.method, head.uri),
                headers: head.headers,
                body,
                answer,
            });
            (answered.await.unwrap_or(StatusCode::NO_CONTENT), [("location", "/elsewhere")])
        });
        let mut serving = JoinSet::new();
        serving.spawn(async { axum::serve(socket, app).await.unwrap() });
        Self { url, calls: Mutex::new(calls), _serving: serving }
    }

    pub async fn next(&self) -> Call {
        tokio::time::timeout(PATIENCE, self.calls.lock().await.recv())
            .await
            .expect("no callback came")
            .unwrap()
    }
}
