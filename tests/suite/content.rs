//! What is posted is what is read, between any two bindings.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::rig::Binding::{Rest, Soap11, Soap12};
use crate::rig::{Binding, Caller, Kind, Reply, envelope, escape, start};

const OBJECT: &str = r#"{"z": 1.0, "a": 123456789012345678901234567890,"s":"\u00e9\r"}"#;
const XML: &str = "<p:a xmlns:p='urn:p' b=\"&quot;\"><!-- c --><![CDATA[<x>]]> &amp; &#13;<c/>\n</p:a>";

async fn post(caller: &Caller, binding: Binding, session: &str, content: &str) -> Reply {
    if binding == Rest {
        return caller
            .rest(
                "POST",
                &format!("/sessions/{session}/publications"),
                format!(r#"{{"topics":["T"],"messageContent":{content}}}"#),
            )
            .await;
    }
    let children = format!("<i:SessionID>{session}</i:SessionID>{content}<i:Topic>T</i:Topic>");
    caller.soap(binding, "ProviderPublication", "PostPublication", &children).await
}

fn string(media_type: &str, text: &str) -> String {
    json!({ "mediaType": media_type, "content": text }).to_string()
}

fn soap_content(form: &str, attributes: &str, text: &str) -> String {
    format!(
        r#"<i:MessageContent xsi:type="i:{form}" {attributes}><i:Content>{}</i:Content></i:MessageContent>"#,
        escape(text)
    )
}

/// A SOAP read's content: its type, its media type, and its text, or for XML its source.
fn unpack(reply: &Reply) -> (String, String, String) {
    let document = roxmltree::Document::parse(&reply.text).unwrap();
    let content = document.descendants().find(|node| node.has_tag_name("MessageContent")).unwrap();
    let form = content
        .attribute(("http://www.w3.org/2001/XMLSchema-instance", "type"))
        .unwrap()
        .rsplit(':')
        .next()
        .unwrap();
    let child = content.first_element_child().unwrap();
    let text =
        if form == "XMLContent" { &reply.text[child.range()] } else { child.text().unwrap_or_default() };
    (form.into(), content.attribute("mediaType").unwrap_or_default().into(), text.into())
}

#[tokio::test]
async fn every_form_is_read_as_documented_on_every_binding() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let (declared, with_doctype) =
        (format!("\u{FEFF}<?xml version='1.0' encoding='UTF-16'?>{XML}"), "<!DOCTYPE a><a/>");
    let (object, spaced) = (format!(r#"{{"content":{OBJECT}}}"#), "  two\r\nlines\t<&> ");
    let bytes = r#"{"mediaType":"image/png","contentEncoding":"base64","content":"AP8Q"}"#;
    let control = BASE64_STANDARD.encode("a\u{1}é");
    let from_rest = [
        (object.clone(), ("StringContent", "application/json", OBJECT)),
        (
            format!(r#"{{"mediaType":"application/ld+json","content":{OBJECT}}}"#),
            ("StringContent", "application/ld+json", OBJECT),
        ),
        (string("application/xml", XML), ("XMLContent", "", XML)),
        (string("text/xml", &declared), ("XMLContent", "", XML)),
        (string("application/xml", "<a>"), ("StringContent", "application/xml", "<a>")),
        (string("application/xml", with_doctype), ("StringContent", "application/xml", with_doctype)),
        (
            string("application/xml", "<a><?go on?></a>"),
            ("StringContent", "application/xml", "<a><?go on?></a>"),
        ),
        (string("text/csv", spaced), ("StringContent", "text/csv", spaced)),
        (string("text/plain", ""), ("StringContent", "text/plain", "")),
        (string("text/plain", "a\u{1}é"), ("BinaryContent", "text/plain", &control)),
        (bytes.to_owned(), ("BinaryContent", "image/png", "AP8Q")),
    ];
    let quoted = "<?xml version='1.0'?><a/> ";
    let from_soap = [
        (
            soap_content("StringContent", "mediaType='text/xml'", quoted),
            string("text/xml", quoted),
            ("StringContent", "text/xml", quoted),
        ),
        (
            soap_content("StringContent", "mediaType='application/json'", OBJECT),
            object.clone(),
            ("StringContent", "application/json", OBJECT),
        ),
        (
            soap_content("StringContent", "mediaType='application/json'", "[1]"),
            string("application/json", "[1]"),
            ("StringContent", "application/json", "[1]"),
        ),
        (
            soap_content("StringContent", "mediaType='text/csv'", spaced),
            string("text/csv", spaced),
            ("StringContent", "text/csv", spaced),
        ),
        (
            soap_content("BinaryContent", "mediaType='image/png'", "\n AP\n8Q\n"),
            bytes.to_owned(),
            ("BinaryContent", "image/png", "AP8Q"),
        ),
    ];
    let from_rest =
        from_rest.into_iter().map(|(posted, over_soap)| (Rest, posted.clone(), posted, over_soap));
    let from_soap = from_soap.into_iter().flat_map(|(posted, rest, soap)| {
        Binding::SOAP.map(|binding| (binding, posted.clone(), rest.clone(), soap))
    });
    for (binding, posted, over_rest, (form, media_type, text)) in from_rest.chain(from_soap) {
        for _ in Binding::ALL {
            post(&caller, binding, &publisher, &posted).await.ok();
        }
        let read = caller.take(Rest, &subscriber).await;
        assert_eq!(
            read.json()["messageContent"],
            serde_json::from_str::<Value>(&over_rest).unwrap(),
            "{posted}"
        );
        assert_eq!(
            read.text.contains(OBJECT),
            over_rest.contains(OBJECT),
            "{posted} was read as {}",
            read.text
        );
        for reader in Binding::SOAP {
            assert_eq!(
                unpack(&caller.take(reader, &subscriber).await),
                (form.into(), media_type.into(), text.into()),
                "{posted}"
            );
        }
    }
}

#[tokio::test]
async fn content_that_cannot_be_carried_is_refused_with_what_to_send() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    for (content, words) in [
        (r#"{"content":"plain"}"#, "mediaType"),
        (r#"{"content":[1]}"#, "object or a string"),
        (r#"{"content":7,"mediaType":"text/plain"}"#, "object or a string"),
        (r#"{"content":"x","mediaType":"text/plain","contentEncoding":"gzip"}"#, "base64"),
        (r#"{"content":"*","contentEncoding":"base64"}"#, "base64"),
        ("null", "messageContent"),
    ] {
        post(&caller, Rest, &publisher, content).await.refused_for(words);
    }
    post(&caller, Soap11, &publisher, &soap_content("BinaryContent", "", "*")).await.refused_for("base64");
    post(
        &caller,
        Soap12,
        &publisher,
        r#"<i:MessageContent xsi:type="i:XMLContent"><a/><b/></i:MessageContent>"#,
    )
    .await
    .refused_for("MessageContent");
    caller.take(Rest, &subscriber).await.expect(404);
}

/// In the style of B2MML. The prefix `ext` is used only inside an attribute's value.
fn schedule(state: &str, declarations: &str) -> String {
    format!(
        "<SyncProductionSchedule releaseID='7'{declarations}>\n  <oa:ApplicationArea><oa:Sender>ERP</oa:Sender></oa:ApplicationArea>\n  <!-- week 12 -->\n  <DataArea><ProductionRequest xsi:type='ext:Batch'><ID>Öl &amp; Fett</ID><State>{state}</State><Note><![CDATA[a < b]]></Note></ProductionRequest></DataArea>\n</SyncProductionSchedule>"
    )
}

const DECLARATIONS: &str =
    " xmlns='urn:example:b2mml' xmlns:oa='urn:example:oagis' xmlns:ext='urn:example:site'";
const RELEASED: &str = "/b:SyncProductionSchedule[o:ApplicationArea/o:Sender = 'ERP']//b:ProductionRequest[b:State = 'Released']";

#[tokio::test]
async fn a_schedule_posted_over_soap_is_filtered_and_read_over_rest() {
    let (_server, caller) = start("").await;
    let (publisher, _) = caller.publisher_and_subscriber().await;
    let namespaces = json!([{ "prefix": "b", "name": "urn:example:b2mml" }, { "prefix": "o", "name": "urn:example:oagis" }]);
    let filter = json!({ "expressionString": { "language": "XPath", "expression": RELEASED }, "namespaces": namespaces });
    let opened = caller
        .rest(
            "POST",
            "/channels/%2Fc/subscription-sessions",
            json!({ "topics": ["T"], "filterExpressions": [filter] }),
        )
        .await;
    let subscriber = opened.field("sessionId", "").unwrap();

    // The declarations stand outside the payload, where toolkits like to move them.
    for state in ["Planned", "Released"] {
        let content = format!(
            r#"<i:MessageContent xsi:type="i:XMLContent">{}</i:MessageContent>"#,
            schedule(state, "")
        );
        let body = format!(
            "<i:PostPublication{DECLARATIONS}><i:SessionID>{publisher}</i:SessionID>{content}<i:Topic>T</i:Topic></i:PostPublication>"
        );
        caller.send("POST", "/ProviderPublicationService", envelope(Soap11, "", &body)).await.expect(200);
    }
    let content = caller.take(Rest, &subscriber).await.json()["messageContent"].take();
    assert_eq!(content["mediaType"], "application/xml");
    let (read, posted) = (content["content"].as_str().unwrap(), schedule("Released", ""));
    assert_eq!(read.split_once('>').unwrap().1, posted.split_once('>').unwrap().1);
    let document = roxmltree::Document::parse(read).unwrap();
    assert!(document.root_element().has_tag_name(("urn:example:b2mml", "SyncProductionSchedule")));
    assert_eq!(document.root_element().lookup_namespace_uri(Some("ext")), Some("urn:example:site"));
    caller.take(Rest, &subscriber).await.expect(404);
}

#[tokio::test]
async fn a_schedule_posted_over_rest_is_filtered_and_read_over_soap() {
    let (_server, caller) = start("").await;
    caller.create("/c", "Publication", &[]).await;
    let publisher = caller.open(Kind::Publication, "/c").await;
    let bind = |prefix, name| {
        format!(
            "<i:Namespace><i:NamespacePrefix>{prefix}</i:NamespacePrefix><i:NamespaceName>urn:example:{name}</i:NamespaceName></i:Namespace>"
        )
    };
    let filter = format!(
        "<i:ExpressionString language='XPath'>{RELEASED}</i:ExpressionString>{}{}",
        bind("b", "b2mml"),
        bind("o", "oagis")
    );
    let children = format!(
        "<i:ChannelURI>/c</i:ChannelURI><i:Topic>T</i:Topic><i:ContentFilterExpression>{filter}</i:ContentFilterExpression>"
    );
    let subscriber = caller
        .soap(Soap12, "ConsumerPublication", "OpenSubscriptionSession", &children)
        .await
        .element("SessionID")
        .unwrap();

    let declarations = format!("{DECLARATIONS} xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'");
    for state in ["Planned", "Released"] {
        post(&caller, Rest, &publisher, &string("application/xml", &schedule(state, &declarations)))
            .await
            .ok();
    }
    assert_eq!(unpack(&caller.take(Soap12, &subscriber).await).2, schedule("Released", &declarations));
    assert_eq!(caller.take(Soap12, &subscriber).await.element("MessageID"), None);
}

#[tokio::test]
async fn xml_without_a_namespace_inherits_none_from_the_envelope() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    post(&caller, Rest, &publisher, &string("text/xml", "<plain/>")).await.ok();
    let reply = caller.take(Soap11, &subscriber).await;
    let document = roxmltree::Document::parse(&reply.text).unwrap();
    let plain = document.descendants().find(|node| node.tag_name().name() == "plain").unwrap();
    assert_eq!(plain.tag_name().namespace().unwrap_or_default(), "");
}
