//! Any body sent to a SOAP path gets a well-formed envelope back, and never the server's own fault.

#![no_main]

use std::sync::LazyLock;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use isbm_server::{Bus, Config};
use tokio::runtime::{Builder, Runtime};
use tower::ServiceExt;

/// Without channels there are no sessions, so the bus keeps nothing and calls nobody.
const CONFIG: &str = "channel_creation = false\ncallbacks.deny = ['0.0.0.0/0', '::/0']";

static BUS: LazyLock<(Runtime, Router)> = LazyLock::new(|| {
    // A paused clock skips the waits that slow down guessed passwords.
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let router = runtime.block_on(Bus::open(Config::from_toml(CONFIG).unwrap())).unwrap().router();
    (runtime, router)
});

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let (runtime, router) = &*BUS;
    let request = Request::post("/ChannelManagementService").body(Body::from(body.to_vec())).unwrap();
    let reply = runtime.block_on(async {
        to_bytes(router.clone().oneshot(request).await.unwrap().into_body(), usize::MAX).await.unwrap()
    });
    let text = std::str::from_utf8(&reply).unwrap();
    let document = roxmltree::Document::parse(text).unwrap_or_else(|error| panic!("{error}: {text}"));
    assert_eq!(document.root_element().tag_name().name(), "Envelope");
    let mut codes = document
        .descendants()
        .filter(|node| ["faultcode", "Value"].contains(&node.tag_name().name()))
        .filter_map(|node| node.text());
    assert!(!codes.any(|code| code.ends_with(":Server") || code.ends_with(":Receiver")), "{text}");
});
