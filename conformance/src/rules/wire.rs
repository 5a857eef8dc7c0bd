//! Rules that the SDK would hide: it sends no malformed call, and does not show a success's status.

use std::fmt::Display;

use isbm_api::v2_1::rest::channel_management::{self as channels, ChannelManagementClient};
use isbm_api::v2_1::rest::consumer_publication::{self as subscription, ConsumerPublicationClient};
use isbm_api::v2_1::rest::provider_publication::{self as publisher, ProviderPublicationClient};
use isbm_api::v2_1::rest::session::{CloseSessionRequest, SessionClient};
use isbm_api::v2_1::rest::types;
use isbm_api::v2_1::soap;
use isbm_api::wire::http::{CallError, Endpoint, Reply};
use isbm_api::wire::soap::{Client, Version};
use isbm_client::{Binding, Service};
use isbm_model::convert::{Post, rest::write_post};

use super::Rules;
use crate::assertions::{CheckResult, OperationContext, ScenarioError, ensure, ensure_eq, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::ChannelKind::Publication;
use crate::operation::SessionKind;
use crate::session::{NewMessage, TOPIC};
use crate::statement::Feature;

fn endpoint(context: &ScenarioContext, service: Service) -> CheckResult<(Endpoint, bool)> {
    context.default_builder.endpoint(service).during("Setting up the client")
}

fn rest(context: &ScenarioContext, service: Service) -> CheckResult<Endpoint> {
    skip_unless(context.is_rest(), "the rule is about REST alone")?;
    Ok(endpoint(context, service)?.0)
}

fn status<T, F>(result: &Result<Reply<T>, CallError<F>>) -> Option<u16> {
    result.as_ref().map_or_else(CallError::status, |reply| Some(reply.status)).map(|status| status.as_u16())
}

fn answers<T, F: Display>(
    operation: &str,
    result: Result<Reply<T>, CallError<F>>,
    expected: u16,
) -> CheckResult<T> {
    let reply = result.map_err(|error| ScenarioError::Failed(format!("{operation} failed: {error}")))?;
    ensure_eq(&format!("The status of {operation}"), reply.status.as_u16(), expected).map(|()| reply.value)
}

fn new_channel(
    context: &ScenarioContext,
    uri: String,
    tokens: &[isbm_client::Token],
) -> channels::CreateChannelRequest {
    let security_tokens = context.default_tokens().iter().chain(tokens).map(Into::into).collect();
    let body = types::Channel {
        uri,
        channel_type: types::ChannelType::Publication,
        description: None,
        security_tokens,
    };
    channels::CreateChannelRequest { body }
}

fn publication(session: impl ToString, expiry: Option<&str>) -> publisher::PostPublicationRequest {
    let content = NewMessage::labelled("raw").content;
    let post = write_post(&Post { content, topics: Vec::new(), expiry: None, original_message_id: None });
    let body = types::Message { topics: vec![TOPIC.into()], expiry: expiry.map(str::to_owned), ..post };
    publisher::PostPublicationRequest { session_id: session.to_string(), idempotency_key: None, body }
}

pub(super) fn add(rules: &mut Rules) {
    rules
        .add("9", "http", "The provider answers over HTTP/1.1", |context| async move {
            context.default_client.channels().await.during("GetChannels").map(drop)
        })
        .evidence_for(Feature::Http);

    rules
        .add(
            "4.2",
            "tls",
            "The provider answers over TLS, with a certificate that is trusted",
            |context| async move {
                skip_unless(
                    endpoint(&context, Service::ChannelManagement)?.0.url().scheme() == "https",
                    "the URL is not https",
                )?;
                context.default_client.channels().await.during("GetChannels").map(drop)
            },
        )
        .evidence_for(Feature::Tls);

    // Opening a session, since a provider that took a blank URI in CreateChannel would be left with it.
    rules
        .add(
            "4.3.1",
            "soap-blank-channel-uri",
            "A blank channel URI in a SOAP call is a ParameterFault",
            |context| async move {
                use soap::provider_publication::ProviderPublicationClient;
                context.needs_v2()?;
                skip_unless(!context.is_rest(), "the rule is about SOAP alone")?;
                let (endpoint, is_own) = endpoint(&context, Service::ProviderPublication)?;
                let version = if context.default_client.binding() == Binding::Soap11 {
                    Version::Soap11
                } else {
                    Version::Soap12
                };
                let make = if is_own {
                    ProviderPublicationClient::new
                } else {
                    ProviderPublicationClient::with_base
                };
                let call = soap::types::OpenPublicationSession { channel_uri: String::new() };
                let found = match make(Client::new(endpoint, version)).open_publication_session(&call).await {
                    Err(CallError::Undeclared(fault)) if fault.code.as_deref() == Some("ParameterFault") => {
                        return Ok(());
                    }
                    Err(error) => error.to_string(),
                    Ok(_) => "a session".to_owned(),
                };
                Err(ScenarioError::Failed(format!(
                    "OpenPublicationSession: expected ParameterFault, got: {found}"
                )))
            },
        )
        .of(SessionKind::Publisher);

    rules
        .add(
            "4.3.1",
            "rest-malformed-expiry",
            "An expiry that is no duration is answered with 400",
            |context| async move {
                let client = ProviderPublicationClient::new(rest(&context, Service::ProviderPublication)?);
                let poster = context.channel(Publication).await?.poster().await?;
                let posted = client.post_publication(&publication(&poster.id, Some("tomorrow"))).await;
                ensure_eq("The status of PostPublication", status(&posted), Some(400))
            },
        )
        .of(SessionKind::Publisher);

    rules
        .add(
            "4.3.1",
            "rest-missing-content",
            "A post without content is answered with 400",
            |context| async move {
                let client = ProviderPublicationClient::new(rest(&context, Service::ProviderPublication)?);
                let mut post = publication(&context.channel(Publication).await?.poster().await?.id, None);
                post.body.message_content = None;
                ensure_eq(
                    "The status of PostPublication",
                    status(&client.post_publication(&post).await),
                    Some(400),
                )
            },
        )
        .of(SessionKind::Publisher);

    statuses(rules);
}

fn statuses(rules: &mut Rules) {
    let text = "Over REST, a channel is created with 201, described with 200 and deleted with 204";
    rules.add("5.2.1", "rest-channel-statuses", text, |context| async move {
        let (client, uri) =
            (ChannelManagementClient::new(rest(&context, Service::ChannelManagement)?), context.uri());
        let created = answers(
            "CreateChannel",
            client.create_channel(&new_channel(&context, uri.clone(), &[])).await,
            201,
        )?;
        ensure_eq("The URI in the reply", &created.uri, &uri)?;
        answers(
            "GetChannel",
            client.get_channel(&channels::GetChannelRequest { channel_uri: uri.clone() }).await,
            200,
        )?;
        answers(
            "DeleteChannel",
            client.delete_channel(&channels::DeleteChannelRequest { channel_uri: uri }).await,
            204,
        )
    });

    rules
        .add(
            "5.2.5",
            "rest-tokens-stay-secret",
            "Over REST, no description of a channel holds its tokens",
            |context| async move {
                rest(&context, Service::ChannelManagement)?;
                let (owner, _) = context
                    .owner
                    .builder
                    .endpoint(Service::ChannelManagement)
                    .during("Setting up the client")?;
                let (client, uri) = (ChannelManagementClient::new(owner), context.uri());
                let locked = new_channel(&context, uri.clone(), std::slice::from_ref(&context.owner.token));
                let mut described =
                    vec![answers("CreateChannel", client.create_channel(&locked).await, 201)?];
                let got = client.get_channel(&channels::GetChannelRequest { channel_uri: uri }).await;
                described.push(answers("GetChannel", got, 200)?);
                described.extend(answers(
                    "GetChannels",
                    client.get_channels(&Default::default()).await,
                    200,
                )?);
                ensure(
                    described.iter().all(|channel| channel.security_tokens.is_empty()),
                    "a reply has securityTokens",
                )
            },
        )
        .evidence_for(Feature::Password);

    let text = "Over REST, opening and posting are answered with 201, and expiring and closing with 204";
    rules.add("5.4.2", "rest-publisher-statuses", text, |context| async move {
        let endpoint = rest(&context, Service::ProviderPublication)?;
        let client = ProviderPublicationClient::new(endpoint.clone());
        let open =
            publisher::OpenPublicationSessionRequest { channel_uri: context.channel(Publication).await?.uri };
        let opened = answers("OpenPublicationSession", client.open_publication_session(&open).await, 201)?;
        let session_id = opened.session_id.unwrap_or_default();
        let posted =
            answers("PostPublication", client.post_publication(&publication(&session_id, None)).await, 201)?;
        let message_id = posted.message_id.unwrap_or_default();
        let expire = publisher::ExpirePublicationRequest { session_id: session_id.clone(), message_id };
        answers("ExpirePublication", client.expire_publication(&expire).await, 204)?;
        answers(
            "Closing",
            SessionClient::new(endpoint).close_session(&CloseSessionRequest { session_id }).await,
            204,
        )
    });

    let text = "Over REST, reading is answered with 200, or 404 on an empty queue, and removing with 204";
    rules.add("5.5.2", "rest-subscription-statuses", text, |context| async move {
        let client = ConsumerPublicationClient::new(rest(&context, Service::ConsumerPublication)?);
        let (poster, reader) = context.pair(Publication).await?;
        let read = subscription::ReadPublicationRequest { session_id: reader.id.to_string(), prefer: None };
        let remove =
            subscription::RemovePublicationRequest { session_id: reader.id.to_string(), if_match: None };
        ensure_eq(
            "The status of an empty ReadPublication",
            status(&client.read_publication(&read).await),
            Some(404),
        )?;
        answers("an empty RemovePublication", client.remove_publication(&remove).await, 204)?;
        poster.post("only").await?;
        reader.expect_first("only").await?;
        answers("ReadPublication", client.read_publication(&read).await, 200)?;
        answers("RemovePublication", client.remove_publication(&remove).await, 204)
    });
}
