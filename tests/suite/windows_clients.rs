//! What WCF and Windows PowerShell need in our replies. Neither runs here, so these tests check the bytes.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use crate::rig::Binding::Rest;
use crate::rig::{Binding, Operation, envelope, start};

fn timestamp(expires_in: i64) -> String {
    let now = Timestamp::now();
    let expires = now + SignedDuration::from_secs(expires_in);
    format!(
        "<wsu:Timestamp wsu:Id='_0'><wsu:Created>{now}</wsu:Created><wsu:Expires>{expires}</wsu:Expires></wsu:Timestamp>"
    )
}

#[tokio::test]
async fn a_timestamp_is_answered_with_one_in_replies_and_in_faults() {
    let (_server, caller) = start("").await;
    let (fresh, stale) = (caller.security(&timestamp(300)), caller.security(&timestamp(-1)));
    for binding in Binding::SOAP {
        let before = Timestamp::now() - SignedDuration::from_secs(1);
        for reply in [
            fresh.call(binding, &Operation::get_channels()).await.ok(),
            fresh.call(binding, &Operation::get_channel("/missing")).await,
            fresh.soap(binding, "ChannelManagement", "NoSuchOperation", "").await,
            stale.call(binding, &Operation::get_channels()).await,
        ] {
            let document = roxmltree::Document::parse(&reply.text).unwrap();
            let stamp =
                document.descendants().find(|node| node.has_tag_name("Timestamp")).expect(&reply.text);
            let path: Vec<_> = stamp.ancestors().map(|node| node.tag_name().name()).collect();
            assert_eq!(path, ["Timestamp", "Security", "Header", "Envelope", ""]);
            assert!(!reply.text.contains("mustUnderstand"));
            let [created, expires] = ["Created", "Expires"].map(|name| reply.element(name).unwrap());
            assert!(created.ends_with('Z') && created.len() <= "2000-01-01T00:00:00.000Z".len(), "{created}");
            let [created, expires] = [created, expires].map(|text| text.parse::<Timestamp>().unwrap());
            assert!((before..=Timestamp::now()).contains(&created));
            assert_eq!(expires.duration_since(created).as_secs(), 300);
        }
        let plain = caller.login("erp", "pw").call(binding, &Operation::get_channels()).await.ok();
        assert_eq!(plain.element("Security"), None);
    }
}

#[tokio::test]
async fn xml_with_a_processing_instruction_is_never_put_inline_in_an_envelope() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let xml = "<?xml-stylesheet href='a.xsl'?><a><?page 2?></a>";
    let body =
        json!({ "topics": ["T"], "messageContent": { "mediaType": "application/xml", "content": xml } });
    for binding in Binding::SOAP {
        caller.rest("POST", &format!("/sessions/{publisher}/publications"), &body).await.ok();
        let reply = caller.take(binding, &subscriber).await;
        assert!(reply.text.contains("StringContent"));
        assert_eq!(reply.element("Content").unwrap(), xml);

        // A lenient client can post it inline, and a strict one must still be able to read it.
        let post = format!(
            "<i:PostPublication><i:SessionID>{publisher}</i:SessionID><i:MessageContent xsi:type='i:XMLContent'>{xml}\
             </i:MessageContent><i:Topic>T</i:Topic></i:PostPublication>"
        );
        caller.send("POST", "/ProviderPublicationService", envelope(binding, "", &post)).await.ok();
        let content = caller.take(binding, &subscriber).await.element("Content").unwrap();
        assert!(
            content.starts_with("<?xml-stylesheet href='a.xsl'?><a ") && content.ends_with("<?page 2?></a>")
        );
    }
}

#[tokio::test]
async fn every_rest_reply_names_its_charset() {
    let (_server, caller) = start("admin = 'root:pw'").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    caller.publish(&publisher, "Größe").await;
    for reply in [
        caller.take(Rest, &subscriber).await.ok(),
        caller.get("/channels/missing").await,
        caller.get("/nowhere").await,
        caller.get("/api").await,
        caller.get("/api/listeners").await.ok(),
        caller.login("root", "pw").get("/admin/status").await.ok(),
        caller.header("origin", "https://foreign.example").rest("POST", "/channels", "{}").await.expect(403),
    ] {
        assert_eq!(reply.header("content-type"), "application/json; charset=utf-8", "{reply:?}");
    }
    let xml = caller.header("accept", "application/xml").get("/channels").await;
    assert_eq!(xml.header("content-type"), "application/xml; charset=utf-8");
}
