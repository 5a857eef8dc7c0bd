//! Puts ISBM's publication service in front of middleware of your own, by implementing generated traits.
//! No part of our broker is involved.
//!
//! `cargo run -p isbm-examples --example own_provider`

use std::collections::HashMap;
use std::sync::Arc;

use isbm_api::v2_1::rest::provider_publication::{
    self, ExpirePublicationFault, ExpirePublicationRequest, OpenPublicationSessionFault,
    OpenPublicationSessionRequest, PostPublicationFault, PostPublicationRequest, ProviderPublicationService,
};
use isbm_api::v2_1::rest::session::{self, CloseSessionFault, CloseSessionRequest, SessionService};
use isbm_api::v2_1::rest::{types, with_fallbacks};
use isbm_api::wire::http::{Bytes, Context, Limits, Refusal, StatusCode};
use isbm_client::{Client, FaultKind};
use tokio::sync::{Mutex, mpsc};
use uuid::Uuid;

/// Your middleware would be Kafka or MQTT. Here it is a channel of subjects and payloads.
struct Gateway {
    middleware: mpsc::Sender<(String, Bytes)>,
    /// The channel URI of each open session.
    sessions: Mutex<HashMap<String, String>>,
}

fn no_session() -> types::SessionFault {
    types::SessionFault { fault: "there is no such session".into() }
}

impl ProviderPublicationService for Gateway {
    async fn open_publication_session(
        &self,
        _: &mut Context,
        request: OpenPublicationSessionRequest,
    ) -> Result<types::Session, OpenPublicationSessionFault> {
        // The context has the caller's credentials, for checks of your own.
        if !request.channel_uri.starts_with("/Plant/") {
            let fault = "this gateway has only the channels under /Plant/".into();
            return Err(OpenPublicationSessionFault::ChannelFault(types::ChannelFault { fault }));
        }
        let id = Uuid::new_v4().to_string();
        self.sessions.lock().await.insert(id.clone(), request.channel_uri);
        Ok(types::Session { session_id: Some(id), ..Default::default() })
    }

    async fn post_publication(
        &self,
        _: &mut Context,
        request: PostPublicationRequest,
    ) -> Result<types::Message, PostPublicationFault> {
        let channel = self.sessions.lock().await.get(&request.session_id).cloned();
        let channel = channel.ok_or_else(|| PostPublicationFault::SessionFault(no_session()))?;
        let content =
            request.body.message_content.ok_or_else(|| Refusal::bad_request("messageContent is missing"))?;
        let subject = format!("{channel}/{}", request.body.topics.join(","));
        let sent = self.middleware.send((subject, content.content.into_bytes())).await;
        sent.map_err(|_| Refusal::unavailable("the middleware is down"))?;
        Ok(types::Message { message_id: Some(Uuid::new_v4().to_string()), ..Default::default() })
    }

    async fn expire_publication(
        &self,
        _: &mut Context,
        _: ExpirePublicationRequest,
    ) -> Result<(), ExpirePublicationFault> {
        Err(Refusal::new(StatusCode::NOT_IMPLEMENTED, "this middleware cannot take a message back").into())
    }
}

impl SessionService for Gateway {
    async fn close_session(
        &self,
        _: &mut Context,
        request: CloseSessionRequest,
    ) -> Result<(), CloseSessionFault> {
        let closed = self.sessions.lock().await.remove(&request.session_id);
        closed.map(drop).ok_or_else(|| CloseSessionFault::SessionFault(no_session()))
    }
}

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (middleware, mut downstream) = mpsc::channel(16);
    let gateway = Arc::new(Gateway { middleware, sessions: Mutex::default() });
    let app = provider_publication::router(gateway.clone(), Limits::default())
        .merge(session::router(gateway, Limits::default()));
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", socket.local_addr()?);
    tokio::spawn(axum::serve(socket, with_fallbacks(app)).into_future());

    // `connect` would look for discovery or channel management, which this provider leaves out.
    let client = Client::builder(url).build()?;
    let refused = client.publisher("/Office").await.err().and_then(|error| error.fault());
    assert_eq!(refused, Some(FaultKind::Channel));

    let publisher = client.publisher("/Plant/Oven").await?;
    publisher.publish(["Temperature"], "185.5").await?;
    publisher.close().await?;

    let arrived = downstream.recv().await;
    println!("the middleware got {arrived:?}");
    assert_eq!(arrived, Some(("/Plant/Oven/Temperature".to_owned(), Bytes::from("185.5"))));
    Ok(())
}
