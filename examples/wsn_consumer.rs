//! A WS-Notification consumer on the generated trait, which is pushed what an ISBM application publishes.
//!
//! `cargo run -p isbm-examples --example wsn_consumer`

use std::sync::Arc;

use isbm_api::wire::http::{Context, Endpoint, Limits, Refusal};
use isbm_api::wire::xml::Text;
use isbm_api::wire::xsd::Nillable;
use isbm_api::wsn::soap::notification_consumer::{self, NotificationConsumerService, NotifyFault};
use isbm_api::wsn::soap::notification_producer::NotificationProducerClient;
use isbm_api::wsn::soap::subscription_manager::SubscriptionManagerClient;
use isbm_api::wsn::soap::{elements, types};
use isbm_client::{ChannelType, Content};
use tokio::sync::mpsc;

struct Historian(mpsc::Sender<types::NotificationMessageHolderType>);

impl NotificationConsumerService for Historian {
    /// The bus keeps a message, and sends it again, until this succeeds.
    async fn notify(&self, _: &mut Context, request: types::Notify) -> Result<(), NotifyFault> {
        for message in request.notification_message {
            self.0.send(message).await.map_err(|_| Refusal::unavailable("the historian is stopping"))?;
        }
        Ok(())
    }
}

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = isbm_server::Server::start().await?;
    server.client().create_channel("/Plant/Readings", ChannelType::Publication).await?;

    let (sender, mut messages) = mpsc::channel(16);
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let address = format!("http://{}/NotificationConsumer", socket.local_addr()?);
    let app = notification_consumer::router(Arc::new(Historian(sender)), Limits::default());
    tokio::spawn(axum::serve(socket, app).into_future());

    // Everything at or below Line1, for an hour.
    let mut topics =
        types::TopicExpressionType::new(Text::new("p:Line1//.").with_namespace("p", "urn:plant"));
    topics.dialect = Some("http://docs.oasis-open.org/wsn/t-1/TopicExpression/Full".into());
    let mut subscribe =
        types::Subscribe::new(types::EndpointReferenceType::new(types::AttributedUriType::new(address)));
    subscribe.filter = Some(types::FilterType { any: vec![elements::TOPIC_EXPRESSION.encode(&topics)?] });
    subscribe.initial_termination_time =
        Some(Nillable::Value(types::AbsoluteOrRelativeTimeType::Duration("PT1H".parse()?)));
    let producer = Endpoint::new(&format!("{}/wsn/channels/%2FPlant%2FReadings", server.url()))?;
    let subscribed = NotificationProducerClient::new(producer).subscribe(&subscribe).await?.value;

    let publisher = server.client().publisher("/Plant/Readings").await?;
    publisher.publish(["{urn:plant}Line2/Speed"], Content::xml("<Speed>3</Speed>")).await?;
    publisher.publish(["{urn:plant}Line1/Speed"], Content::xml("<Speed>42</Speed>")).await?;

    let message = messages.recv().await.ok_or("the consumer has stopped")?;
    let topic = message.topic.ok_or("the message has no topic")?.text;
    let speed = message.message.any.content()?.text.to_string();
    println!("{topic}: {speed}");
    assert_eq!(speed, "42");

    let subscription = Endpoint::new(&subscribed.subscription_reference.address.value)?;
    SubscriptionManagerClient::new(subscription).unsubscribe(&types::Unsubscribe::default()).await?;
    Ok(())
}
