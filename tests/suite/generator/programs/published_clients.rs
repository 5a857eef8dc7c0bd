//! Publishes and requests through clients that were generated from the published 2.0 files.

use isbm_wire::http::Endpoint;
use isbm_wire::serde_json::{self, json};
use isbm_wire::soap::{Client, Version};

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let endpoint = Endpoint::new(&std::env::args().nth(1).unwrap())?;
    soap(Client::new(endpoint.clone(), Version::Soap11), "/soap11").await?;
    soap(Client::new(endpoint.clone(), Version::Soap12), "/soap12").await?;
    rest(endpoint).await
}

async fn soap(client: Client, prefix: &str) -> Outcome {
    use v2_0::soap::types::*;
    use v2_0::soap::*;

    let text = |content: &str| {
        MessageContent::StringContent(StringContent {
            content: content.into(),
            media_type: "text/plain".into(),
        })
    };
    let topics = vec!["Orders".to_owned()];
    let (news, desk) = (format!("{prefix}/news"), format!("{prefix}/desk"));
    let channels = channel_management::ChannelManagementClient::with_base(client.clone());
    channels.create_channel(&CreateChannel::new(news.clone(), ChannelType::Publication)).await?;
    channels.create_channel(&CreateChannel::new(desk.clone(), ChannelType::Request)).await?;

    let subscriber = consumer_publication::ConsumerPublicationClient::with_base(client.clone());
    let publisher = provider_publication::ProviderPublicationClient::with_base(client.clone());
    let open = OpenSubscriptionSession::new(news.clone(), topics.clone());
    let session_id = subscriber.open_subscription_session(&open).await?.value.session_id;
    let posting = publisher.open_publication_session(&OpenPublicationSession { channel_uri: news }).await?;
    let post = PostPublication::new(posting.value.session_id, text(" a\r\nb "), topics.clone());
    let message_id = publisher.post_publication(&post).await?.value.message_id;
    let read = ReadPublication { session_id: session_id.clone() };
    let expected =
        PublicationMessage { message_id, message_content: text(" a\r\nb "), topic: topics.clone() };
    assert_eq!(subscriber.read_publication(&read).await?.value.publication_message, Some(expected));
    subscriber.remove_publication(&RemovePublication { session_id }).await?;
    assert_eq!(subscriber.read_publication(&read).await?.value.publication_message, None);

    let provider = provider_request::ProviderRequestClient::with_base(client.clone());
    let consumer = consumer_request::ConsumerRequestClient::with_base(client);
    let open = OpenProviderRequestSession::new(desk.clone(), topics);
    let serving = provider.open_provider_request_session(&open).await?.value.session_id;
    let asking = consumer.open_consumer_request_session(&OpenConsumerRequestSession::new(desk)).await?.value;
    consumer
        .post_request(&PostRequest::new(asking.session_id.clone(), text("ping"), "Orders".into()))
        .await?;
    let request = provider.read_request(&ReadRequest { session_id: serving.clone() }).await?.value;
    let RequestMessage { message_id: id, message_content, .. } = request.request_message.unwrap();
    assert_eq!(message_content, text("ping"));
    let answer =
        PostResponse { session_id: serving, request_message_id: id.clone(), message_content: text("pong") };
    provider.post_response(&answer).await?;
    let read = ReadResponse { session_id: asking.session_id, request_message_id: id };
    let response = consumer.read_response(&read).await?.value.response_message.unwrap();
    assert_eq!(response.message_content, text("pong"));
    Ok(())
}

async fn rest(endpoint: Endpoint) -> Outcome {
    use v2_0::rest::channel_management::*;
    use v2_0::rest::consumer_publication::*;
    use v2_0::rest::consumer_request::*;
    use v2_0::rest::provider_publication::*;
    use v2_0::rest::provider_request::*;
    use v2_0::rest::types::{Message, Session};

    let message = |number: u32, topics: &[&str]| -> Message {
        let message = json!({"messageContent": {"content": {"order": number}}, "topics": topics});
        serde_json::from_str(&message.to_string()).unwrap()
    };
    let interest = || Session { topics: Some(vec!["Orders".into()]), ..Session::default() };
    let channels = ChannelManagementClient::new(endpoint.clone());
    for (uri, kind) in [("/rest/news", "Publication"), ("/rest/desk", "Request")] {
        let body = serde_json::from_str(&json!({"uri": uri, "channelType": kind}).to_string())?;
        channels.create_channel(&CreateChannelRequest { body }).await?;
    }

    let subscriber = ConsumerPublicationClient::new(endpoint.clone());
    let publisher = ProviderPublicationClient::new(endpoint.clone());
    let open = OpenSubscriptionSessionRequest { channel_uri: "/rest/news".into(), body: interest() };
    let reading = subscriber.open_subscription_session(&open).await?.value.session_id.unwrap();
    let open = OpenPublicationSessionRequest { channel_uri: "/rest/news".into() };
    let session_id = publisher.open_publication_session(&open).await?.value.session_id.unwrap();
    let post = PostPublicationRequest { session_id, body: message(1, &["Orders"]) };
    let posted = publisher.post_publication(&post).await?.value;
    let read = ReadPublicationRequest { session_id: reading.clone() };
    let got = subscriber.read_publication(&read).await?.value;
    assert_eq!((got.message_id, got.message_content), (posted.message_id, post.body.message_content));
    subscriber.remove_publication(&RemovePublicationRequest { session_id: reading }).await?;
    assert_eq!(subscriber.read_publication(&read).await.unwrap_err().status().unwrap(), 404);

    let (provider, consumer) =
        (ProviderRequestClient::new(endpoint.clone()), ConsumerRequestClient::new(endpoint));
    let open = OpenProviderRequestSessionRequest { channel_uri: "/rest/desk".into(), body: interest() };
    let serving = provider.open_provider_request_session(&open).await?.value.session_id.unwrap();
    let open =
        OpenConsumerRequestSessionRequest { channel_uri: "/rest/desk".into(), body: Session::default() };
    let asking = consumer.open_consumer_request_session(&open).await?.value.session_id.unwrap();
    consumer
        .post_request(&PostRequestRequest { session_id: asking.clone(), body: message(2, &["Orders"]) })
        .await?;
    let request = provider.read_request(&ReadRequestRequest { session_id: serving.clone() }).await?.value;
    assert_eq!(request.message_content, message(2, &[]).message_content);
    let request_id = request.message_id.unwrap();
    let answer =
        PostResponseRequest { session_id: serving, request_id: request_id.clone(), body: message(3, &[]) };
    provider.post_response(&answer).await?;
    let response =
        consumer.read_response(&ReadResponseRequest { session_id: asking, request_id }).await?.value;
    assert_eq!(response.message_content, answer.body.message_content);
    Ok(())
}
