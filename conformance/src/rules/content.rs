//! What is posted is what is read. Content is compared by meaning: the standard does not promise its bytes.

use isbm_client::{Binding, Content};
use serde_json::{Value, json};

use super::Rules;
use super::responses::post_and_read_request;
use crate::assertions::{CheckResult, ScenarioError, ensure, ensure_eq, skip_unless};
use crate::context::ScenarioContext;
use crate::operation::{ChannelKind, SessionKind};
use crate::session::{NewMessage, Session, SessionOptions};

const XML: &str = "<w:Order xmlns:w='urn:example:works' xmlns='urn:example:parts' w:id='7' note='a &amp; &quot;b&quot;'>\
    <Part>Öl &lt; 5 µm, 軸受 𝛑</Part><Part><![CDATA[x < y]]></Part><Spare xmlns=''/></w:Order>";

fn json_sample() -> Value {
    json!({ "part": "Öl \"5\" <µm> & 軸受 𝛑\n", "sizes": [1, -2.5, true, null], "nested": { "empty": {} } })
}

/// Each element's depth, expanded name, attributes and text, which no prefix or escape changes.
fn outline(xml: &str) -> Result<Vec<String>, roxmltree::Error> {
    let document = roxmltree::Document::parse(xml)?;
    let elements = document.descendants().filter(roxmltree::Node::is_element).map(|element| {
        let mut attributes: Vec<_> =
            element.attributes().map(|a| (a.namespace(), a.name(), a.value())).collect();
        attributes.sort_unstable();
        let text: String =
            element.children().filter(roxmltree::Node::is_text).filter_map(|node| node.text()).collect();
        let (depth, name) = (element.ancestors().count(), element.tag_name());
        let namespace = name.namespace().unwrap_or_default();
        format!("{depth} {{{namespace}}}{} {attributes:?} {}", name.name(), text.trim())
    });
    Ok(elements.collect())
}

async fn round_trip(poster: &Session, reader: &Session, content: Content) -> CheckResult<Content> {
    poster.send(NewMessage::of(content)).await?;
    let message = reader.first("the message").await?;
    reader.remove().await?;
    Ok(message.content)
}

async fn xml_round_trips(poster: &Session, reader: &Session) -> CheckResult {
    let read = round_trip(poster, reader, Content::xml(XML)).await?;
    ensure(read.is_xml(), format_args!("XML was read with the media type {:?}", read.media_type()))?;
    ensure_eq("The XML", outline(read.as_str().unwrap_or_default()), outline(XML))
}

async fn json_round_trips(poster: &Session, reader: &Session) -> CheckResult {
    let read = round_trip(poster, reader, json_sample().into()).await?;
    ensure(read.is_json(), format_args!("JSON was read with the media type {:?}", read.media_type()))?;
    ensure_eq("The JSON", read.parse_json().ok(), Some(json_sample()))
}

/// A poster and a reader of one kind of message.
async fn poster_and_reader(
    context: &ScenarioContext,
    poster: SessionKind,
) -> CheckResult<(Session, Session)> {
    let pair = context.pair(poster.flow()).await?;
    if poster != SessionKind::Responder {
        return Ok(pair);
    }
    post_and_read_request(pair).await.map(|(requester, responder)| (responder, requester))
}

/// A provider need not take other types than XML and JSON, but must not change what it takes.
async fn is_unchanged_if_accepted(context: &ScenarioContext, content: Content) -> CheckResult {
    context.needs_v2()?;
    let (poster, reader) = context.pair(ChannelKind::Publication).await?;
    match poster.try_post(NewMessage::of(content.clone())).await {
        Err(error) if error.fault().is_some() || error.status() == Some(415) => {
            return Err(ScenarioError::Skipped("the provider takes only XML and JSON, as it may".into()));
        }
        Err(error) => return Err(ScenarioError::unexpected("PostPublication failed", &error)),
        Ok(_) => {}
    }
    let read = reader.first("the message").await?.content;
    let essence = |content: &Content| Some(content.media_type()?.split(';').next()?.trim().to_lowercase());
    ensure_eq("The media type", essence(&read), essence(&content))?;
    let (found, posted) = (read.as_bytes(), content.as_bytes());
    ensure(
        found == posted,
        format_args!("{} bytes were posted, and {} other ones read", posted.len(), found.len()),
    )
}

pub(super) fn add(rules: &mut Rules) {
    for (kind, noun) in [
        (SessionKind::Publisher, "publication"),
        (SessionKind::Requester, "request"),
        (SessionKind::Responder, "response"),
    ] {
        let text = format!("An XML {noun} keeps its names, namespaces, attributes and text");
        rules
            .add("4.1", format!("{noun}-xml"), text, move |context| async move {
                let (poster, reader) = poster_and_reader(&context, kind).await?;
                xml_round_trips(&poster, &reader).await
            })
            .of(kind);

        rules
            .add(
                "4.1",
                format!("{noun}-json"),
                format!("A JSON {noun} keeps its values"),
                move |context| async move {
                    context.needs_v2()?;
                    let (poster, reader) = poster_and_reader(&context, kind).await?;
                    json_round_trips(&poster, &reader).await
                },
            )
            .of(kind);
    }

    rules.add(
        "4.1",
        "string-content",
        "String content keeps its characters and its media type",
        |context| async move {
            is_unchanged_if_accepted(
                &context,
                Content::text("part;note\n7;\"<Öl> & \\ 軸受\"").with_media_type("text/csv"),
            )
            .await
        },
    );

    rules.add(
        "4.1",
        "binary-content",
        "Binary content keeps its bytes and its media type",
        |context| async move {
            let bytes = Content::bytes(Vec::from_iter(0..=u8::MAX));
            is_unchanged_if_accepted(&context, bytes.with_media_type("application/octet-stream")).await
        },
    );

    let text = "Where a provider has REST and SOAP, what is posted over one is read over the other";
    rules.add("4.1", "across-bindings", text, |context| async move {
        let supported = context.needs_discovery()?;
        let has_both =
            !supported.soap_token_schemas.is_empty() && !supported.rest_authentication_schemes.is_empty();
        skip_unless(has_both, "discovery does not list both REST and SOAP")?;
        let other = context.default_builder.clone().binding(if context.is_rest() {
            Binding::Soap11
        } else {
            Binding::Rest
        });
        let other = other.connect().await;
        let other =
            other.map_err(|_| ScenarioError::Skipped("the other binding is not at the same URL".into()))?;

        for (posting, reading) in [(&context.default_client, &other), (&other, &context.default_client)] {
            let mut channel = context.channel(ChannelKind::Publication).await?;
            channel.client = reading.clone();
            let reader = channel.reader(SessionOptions::default()).await?;
            channel.client = posting.clone();
            let poster = channel.poster().await?;
            xml_round_trips(&poster, &reader).await?;
            json_round_trips(&poster, &reader).await?;
        }
        Ok(())
    });
}
