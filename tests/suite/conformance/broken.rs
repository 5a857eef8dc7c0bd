//! Providers with one defect each: our server, behind a layer that changes its REST calls and replies.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use isbm_client::Client;
use isbm_conformance::{Checker, Outcome, Report, Support};
use isbm_server::{Bus, Config};
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tower::ServiceExt;

use super::outcome;
use crate::rig::PATIENCE;

#[derive(Clone, Copy, PartialEq)]
enum Defect {
    NewestFirst,
    ReadConsumes,
    /// Drops this property from every call.
    Ignores(&'static str),
    /// Answers every DELETE whose path holds this with 204, and does nothing.
    Pretends(&'static str),
    /// Replaces this text in every reply.
    Rewrites(&'static str, &'static str),
    Status(StatusCode, StatusCode),
}

struct Provider {
    bus: Router,
    defect: Defect,
    stacks: Mutex<HashMap<String, Vec<String>>>,
}

impl Provider {
    async fn call(
        &self,
        method: Method,
        path: &str,
        headers: &HeaderMap,
        body: String,
    ) -> (StatusCode, String) {
        let mut request = Request::builder().method(method).uri(path).body(Body::from(body)).unwrap();
        *request.headers_mut() = headers.clone();
        request.headers_mut().remove(header::CONTENT_LENGTH);
        let reply = self.bus.clone().oneshot(request).await.unwrap();
        (
            reply.status(),
            String::from_utf8(to_bytes(reply.into_body(), usize::MAX).await.unwrap().into()).unwrap(),
        )
    }

    /// Moves the session's queue onto a stack, and serves that.
    async fn newest_first(
        &self,
        method: &Method,
        path: &str,
        headers: &HeaderMap,
    ) -> Option<(StatusCode, String)> {
        let mut stacks = self.stacks.lock().await;
        let stack = stacks.entry(path.to_owned()).or_default();
        while let (StatusCode::OK, message) = self.call(Method::GET, path, headers, String::new()).await {
            stack.push(message);
            self.call(Method::DELETE, path, headers, String::new()).await;
        }
        match *method {
            Method::GET => Some((StatusCode::OK, stack.last()?.clone())),
            _ => stack.pop().map(|_| (StatusCode::NO_CONTENT, String::new())),
        }
    }
}

async fn answer(State(provider): State<Arc<Provider>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let (method, path, headers) = (parts.method, parts.uri.path(), &parts.headers);
    let mut body = String::from_utf8(to_bytes(body, usize::MAX).await.unwrap().into()).unwrap();
    let is_queue = path.ends_with("/publication") || path.ends_with("/request");
    let reply = |(status, body): (StatusCode, String)| {
        (status, [(header::CONTENT_TYPE, "application/json")], body).into_response()
    };
    match provider.defect {
        Defect::Ignores(property) => {
            if let Ok(Value::Object(mut object)) = serde_json::from_str(&body) {
                object.remove(property);
                body = json!(object).to_string();
            }
        }
        Defect::Pretends(part) if method == Method::DELETE && path.contains(part) => {
            return StatusCode::NO_CONTENT.into_response();
        }
        Defect::NewestFirst if is_queue => {
            if let Some(served) = provider.newest_first(&method, path, headers).await {
                return reply(served);
            }
        }
        _ => {}
    }
    let (status, body) = provider.call(method.clone(), path, headers, body).await;
    match provider.defect {
        Defect::ReadConsumes if is_queue && method == Method::GET => {
            provider.call(Method::DELETE, path, headers, String::new()).await;
            reply((status, body))
        }
        Defect::Rewrites(from, to) => reply((status, body.replace(from, to))),
        Defect::Status(from, to) if status == from => reply((to, body)),
        _ => reply((status, body)),
    }
}

/// Runs these scenarios, and checks that they leave no channel behind, whatever became of them.
async fn check(defect: Defect, ids: &[&str]) -> Report {
    let bus = Bus::open(Config::new()).await.unwrap();
    let provider = Arc::new(Provider { bus: bus.router(), defect, stacks: Mutex::default() });
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let serving =
        tokio::spawn(axum::serve(socket, Router::new().fallback(answer).with_state(provider)).into_future());

    let checker = Checker::new(Client::builder(&url)).password("qa", "pw").patience(PATIENCE);
    let report = ids.iter().copied().fold(checker, Checker::only).run().await.unwrap();
    let owner = Client::builder(url).password("qa", "pw").build().unwrap();
    assert_eq!(owner.channels().await.unwrap(), [], "{report}");
    serving.abort();
    report
}

/// Each of these must fail and be named, while a rule that the defect does not touch passes.
async fn is_caught(defect: Defect, ids: &[&str]) -> Report {
    let report = check(defect, &[ids, &["get-channel-unknown"]].concat()).await;
    let failed: Vec<_> = report.with_outcome(Outcome::Failed).collect();
    assert_eq!(failed.len(), ids.len(), "{report:#}");
    assert_eq!(outcome(&report, "get-channel-unknown"), Outcome::Passed);
    for scenario in failed {
        let named = format!("FAIL  {:<7}  {}  [{}]", scenario.section, scenario.rule, scenario.id);
        assert!(report.to_string().contains(&named), "{report}");
    }
    assert!(!report.passed() && report.statement[15].support == Support::Fails);
    report
}

#[tokio::test]
async fn a_wrong_order_is_caught() {
    let report = is_caught(Defect::NewestFirst, &["publication-order", "request-order"]).await.to_string();
    assert!(report.contains("5.5.2    A session reads publications in the order in which they were posted"));
    assert!(report.contains(r#"ReadPublication: expected "first", got "sixth""#), "{report}");
    assert!(report.contains("does not conform in 4, 5, 9"), "{report}");
}

#[tokio::test]
async fn an_ignored_filter_is_caught() {
    let ids = [
        "publication-xpath",
        "request-jsonpath",
        "xpath-namespaces",
        "filter-for-other-type",
        "all-filters-must-match",
    ];
    let report = is_caught(Defect::Ignores("filterExpressions"), &ids).await;
    assert_eq!([report.statement[9].support, report.statement[10].support], [Support::Fails; 2]);
}

#[tokio::test]
async fn an_ignored_token_is_caught() {
    let ids = [
        "get-channel-no-token",
        "wrong-password",
        "get-channels-locked",
        "open-subscription-session-wrong-token",
        "post-publication-wrong-token",
        "read-publication-wrong-token",
        "read-response-wrong-token",
        "remove-request-wrong-token",
    ];
    let report = is_caught(Defect::Ignores("securityTokens"), &ids).await;
    assert_eq!(report.statement[13].support, Support::Fails);
}

#[tokio::test]
async fn a_delivered_expired_message_is_caught() {
    is_caught(Defect::Ignores("expiry"), &["publication-times-out", "request-times-out"]).await;
    is_caught(Defect::Pretends("/publications/"), &["publication-expire", "publication-expire-all-topics"])
        .await;
}

#[tokio::test]
async fn a_read_that_consumes_is_caught() {
    is_caught(Defect::ReadConsumes, &["publication-read-keeps", "request-read-keeps"]).await;
}

#[tokio::test]
async fn a_remove_or_a_close_that_does_nothing_is_caught() {
    let ids = ["publication-remove", "response-order", "request-close-expires", "post-publication-closed"];
    is_caught(Defect::Pretends("/sessions/"), &ids).await;
}

#[tokio::test]
async fn altered_content_is_caught() {
    is_caught(Defect::Rewrites("Öl", "?l"), &["publication-xml", "response-json", "string-content"]).await;
}

#[tokio::test]
async fn a_wrong_status_or_a_fault_without_text_is_caught() {
    is_caught(Defect::Status(StatusCode::CREATED, StatusCode::OK), &["rest-channel-statuses"]).await;
    is_caught(
        Defect::Status(StatusCode::UNPROCESSABLE_ENTITY, StatusCode::NOT_FOUND),
        &["post-request-wrong-kind"],
    )
    .await;
    is_caught(Defect::Rewrites("\"fault\"", "\"oops\""), &["fault-explanation"]).await;
}

#[tokio::test]
async fn what_discovery_says_is_off_and_what_only_2_1_has_are_skipped() {
    let off = Defect::Rewrites("Enabled\":true", "Enabled\":false");
    let report =
        check(off, &["publication-xpath", "publication-jsonpath", "dead-lettering", "get-channels-open"])
            .await;
    assert_eq!(report.with_outcome(Outcome::Skipped).count(), 4, "{report:#}");
    let report = check(Defect::Ignores("originalMessageId"), &["request-original-id"]).await;
    assert_eq!(outcome(&report, "request-original-id"), Outcome::Skipped);
}
