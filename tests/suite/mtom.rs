//! MTOM, with bodies that are put together and taken apart by hand. `toolkits` has JAX-WS's.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::rig::Binding::{Rest, Soap11, Soap12};
use crate::rig::{Binding, Caller, Reply, envelope, start};

const XOP: &str = "http://www.w3.org/2004/08/xop/include";

fn include(href: &str) -> String {
    format!("<xop:Include xmlns:xop='{XOP}' href='{href}'/>")
}

fn soap_type(binding: Binding) -> &'static str {
    if binding == Soap12 { "application/soap+xml" } else { "text/xml" }
}

fn part(id: &str, content: &str) -> String {
    format!("--edge\r\nContent-ID: <{id}>\r\n\r\n{content}\r\n")
}

/// The envelope comes last, so that only `start` can tell which part it is.
fn package(binding: Binding, body: &str, attachments: &str) -> String {
    format!("{attachments}{}--edge--\r\n", part("root", &envelope(binding, "", body)))
}

fn post(session: &str, kind: &str, content: &str) -> String {
    format!(
        "<i:PostPublication><i:SessionID>{session}</i:SessionID><i:MessageContent xsi:type='i:{kind}'>{content}\
         </i:MessageContent><i:Topic>T</i:Topic></i:PostPublication>"
    )
}

fn post_binary(session: &str, content: &str) -> String {
    post(session, "BinaryContent", &format!("<i:Content>{content}</i:Content>"))
}

fn read(session: &str) -> String {
    format!("<i:ReadPublication><i:SessionID>{session}</i:SessionID></i:ReadPublication>")
}

async fn send(caller: &Caller, binding: Binding, body: String) -> Reply {
    let content_type = format!(
        r#"multipart/related; type="application/xop+xml"; start="<root>"; boundary=edge; start-info="{}""#,
        soap_type(binding)
    );
    caller.header("content-type", content_type).send("POST", "/ProviderPublicationService", body).await
}

/// The reply with only its envelope as its text, and each attachment's headers and content.
#[track_caller]
fn unpacked(reply: Reply, binding: Binding) -> (Reply, Vec<(String, String)>) {
    let content_type = reply.header("content-type");
    assert!(content_type.starts_with(r#"multipart/related; type="application/xop+xml""#), "{reply:?}");
    assert!(content_type.contains(&format!(r#"start-info="{}""#, soap_type(binding))), "{content_type}");
    let boundary = content_type.split("boundary=\"").nth(1).unwrap().split('"').next().unwrap();
    let inside = reply.text.strip_suffix(&format!("\r\n--{boundary}--\r\n")).unwrap();
    let mut parts: Vec<_> = (inside.split(&format!("\r\n--{boundary}\r\n")))
        .map(|part| part.split_once("\r\n\r\n").unwrap())
        .map(|(headers, content)| (headers.to_owned(), content.to_owned()))
        .collect();
    (Reply { text: parts.remove(0).1, ..reply }, parts)
}

#[tokio::test]
async fn an_attachment_is_posted_and_read_byte_for_byte() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    for binding in Binding::SOAP {
        for (repeats, attached) in [(1, false), (100_000, true)] {
            let bytes = "\0\r\n--edg\n--edge.\r".repeat(repeats);
            let body = post_binary(&publisher, &format!("\n  {}\n", include("cid:a%40b%2Fc")));
            let reply = send(&caller, binding, package(binding, &body, &part("a@b/c", &bytes))).await.ok();
            assert!(unpacked(reply, binding).0.element("MessageID").is_some());

            let reply = send(&caller, binding, package(binding, &read(&subscriber), "")).await.ok();
            let (reply, attachments) = unpacked(reply, binding);
            if attached {
                let id = reply.text.split("href=\"cid:").nth(1).unwrap().split('"').next().unwrap();
                assert!(
                    attachments[0].0.contains(&format!("Content-ID: <{id}>")) && attachments[0].1 == bytes
                );
            } else {
                assert_eq!(
                    (reply.element("Content").unwrap(), attachments.len()),
                    (BASE64_STANDARD.encode(&bytes), 0)
                );
            }
            let over_rest = caller.take(Rest, &subscriber).await.json();
            assert!(over_rest["messageContent"]["content"] == BASE64_STANDARD.encode(&bytes));
        }
    }
}

#[tokio::test]
async fn an_attachment_inside_xml_or_for_a_string_becomes_its_base64() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let xml = format!("<a><b>{}</b><!-- c --><d>{}</d></a>", include("cid:1"), include("cid:2"));
    let body =
        package(Soap11, &post(&publisher, "XMLContent", &xml), &(part("1", "one") + &part("2", "two")));
    send(&caller, Soap11, body).await.ok();
    let content = caller.take(Rest, &subscriber).await.json()["messageContent"]["content"].to_string();
    assert!(content.ends_with("><b>b25l</b><!-- c --><d>dHdv</d></a>\""), "{content}");

    let text = format!("<i:Content>{}</i:Content>", include("cid:1"));
    let body = post(&publisher, "StringContent' mediaType='text/plain", &text);
    send(&caller, Soap11, package(Soap11, &body, &part("1", "one"))).await.ok();
    assert_eq!(caller.take(Rest, &subscriber).await.json()["messageContent"]["content"], "b25l");
}

#[tokio::test]
async fn a_payload_with_an_include_of_its_own_is_read_in_a_plain_envelope() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let xml = format!("<a>{}</a>", include("cid:theirs"));
    let body =
        json!({ "topics": ["T"], "messageContent": { "mediaType": "application/xml", "content": xml } });
    caller.rest("POST", &format!("/sessions/{publisher}/publications"), body).await.ok();
    let reply = send(&caller, Soap11, package(Soap11, &read(&subscriber), "")).await.ok();
    assert!(reply.header("content-type").starts_with("text/xml") && reply.text.contains(&xml), "{reply:?}");
}

#[tokio::test]
async fn a_bad_part_gets_a_fault_in_the_callers_version_and_posts_nothing() {
    let (_server, caller) = start("http.body_bytes = 100000").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    for (binding, status, code) in [(Soap11, 500, "faultcode"), (Soap12, 400, "Code")] {
        let with = |content: &str, parts: &str| package(binding, &post_binary(&publisher, content), parts);
        let (reference, attachment) = (include("cid:a"), part("a", "x"));
        let good = with(&reference, &attachment);
        let twice = post(&publisher, "XMLContent", &format!("<a><b>{reference}</b><b>{reference}</b></a>"));
        for (body, words) in [
            (with(&reference, ""), "is missing"),
            (with(&include("file:a"), &attachment), "must be cid:"),
            (with(&format!("AA=={reference}"), &attachment), "text beside"),
            (with("AA==", &attachment), "would be lost"),
            (with(&reference, &attachment.repeat(2)), "two MIME parts"),
            (with(&reference, &attachment.repeat(1000)), "limit of 1000"),
            (package(binding, &twice, &attachment), "included twice"),
            (package(binding, &post(&publisher, "XMLContent", &reference), &attachment), "only elements"),
            (good.replace("--edge--", ""), "closing boundary"),
            (good.replace("--edge", "--other"), "lacks the boundary"),
            (good.replace("<root>", "<other>"), "which start names"),
            (
                good.replace("<a>\r\n", "<a>\r\nContent-Transfer-Encoding: uuencode\r\n"),
                "send binary or base64",
            ),
            (good.replace("Content-ID: <a>", "no header"), "MIME part 1"),
        ] {
            let (fault, _) = unpacked(send(&caller, binding, body).await.expect(status), binding);
            fault.refused_for(words);
            assert!(fault.element(code).is_some(), "{fault:?}");
        }
        let large = send(&caller, binding, with(&reference, &part("a", &"x".repeat(100_000)))).await;
        assert!(unpacked(large.expect(413), binding).0.element(code).is_some());
    }
    caller.take(Rest, &subscriber).await.expect(404);
}

#[tokio::test]
async fn a_generated_client_sends_and_reads_attachments() {
    use isbm_api::v2_1::soap::consumer_publication::ConsumerPublicationClient;
    use isbm_api::v2_1::soap::provider_publication::ProviderPublicationClient;
    use isbm_api::v2_1::soap::types::{BinaryContent, MessageContent, PostPublication, ReadPublication};
    use isbm_wire::http::Endpoint;
    use isbm_wire::soap::{Client, Version};

    // The bytes fit only if they are not sent as base64.
    let (server, caller) = start("http.body_bytes = 70000").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let bytes: Vec<u8> = (0..=255).cycle().take(64_000).collect();
    let content = MessageContent::BinaryContent(BinaryContent::new(bytes.into()));
    let post = PostPublication::new(publisher, content.clone(), vec!["T".into()]);
    for version in [Version::Soap11, Version::Soap12] {
        let client = |mtom| Client::new(Endpoint::new(server.url()).unwrap(), version).with_mtom(mtom);
        let refused = ProviderPublicationClient::with_base(client(false)).post_publication(&post).await;
        assert_eq!(refused.unwrap_err().status().unwrap(), 413);
        ProviderPublicationClient::with_base(client(true)).post_publication(&post).await.unwrap();

        let read = ReadPublication { session_id: subscriber.clone() };
        let reply = ConsumerPublicationClient::with_base(client(true)).read_publication(&read).await.unwrap();
        assert!(reply.headers["content-type"].as_bytes().starts_with(b"multipart/related"));
        assert_eq!(reply.value.publication_message.unwrap().message_content, content);
        caller.take(Rest, &subscriber).await.ok();
    }
}
