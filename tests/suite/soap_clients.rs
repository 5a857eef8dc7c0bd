//! What SOAP clients really send, and what they rely on in our replies.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::rig::Binding::{Rest, Soap11, Soap12};
use crate::rig::{Binding, Kind, Operation, envelope, start};

const SERVICES: [&str; 6] = [
    "ChannelManagement",
    "ProviderPublication",
    "ConsumerPublication",
    "ProviderRequest",
    "ConsumerRequest",
    "ConfigurationDiscovery",
];

#[tokio::test]
async fn every_path_takes_both_versions_and_any_operation_and_gives_a_live_wsdl() {
    let (server, caller) = start("").await;
    for path in SERVICES.iter().flat_map(|name| [format!("/{name}Service"), format!("/{name}Service12")]) {
        for (binding, media_type) in [(Soap11, "text/xml"), (Soap12, "application/soap+xml")] {
            let reply =
                caller.send("POST", &path, envelope(binding, "", "<i:GetChannels/>")).await.expect(200);
            assert!(
                reply.header("content-type").starts_with(media_type)
                    && reply.element("GetChannelsResponse").is_some()
            );
        }
        assert!(
            caller.get(&format!("{path}?wsdl")).await.text.contains(&format!("\"{}{path}\"", server.url()))
        );
    }
}

#[tokio::test]
async fn the_body_decides_the_operation_whatever_the_action_says() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    caller.publish(&publisher, "x").await;
    let mislabelled = caller.header(
        "content-type",
        r#"application/soap+xml; action="http://www.openoandm.org/isbm/ReadPublication""#,
    );
    let body = format!(
        "<i:RemovePublication><i:SessionID>\n    {subscriber}\n  </i:SessionID></i:RemovePublication>"
    );
    mislabelled.send("POST", "/ConsumerPublicationService12", envelope(Soap12, "", &body)).await.expect(200);
    caller.take(Rest, &subscriber).await.expect(404);
}

#[tokio::test]
async fn the_slips_of_the_standards_own_examples_are_accepted() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    for content in [
        "<i:MessageContent xsi:type='StringContent' mediaType='text/plain'><i:Content>x</i:Content></i:MessageContent>",
        "<i:MessageContent xsi:type='i:StringContent' mediaType='text/plain'><Content>x</Content></i:MessageContent>",
    ] {
        let body = format!(
            "<i:PostPublication><i:SessionID>{publisher}</i:SessionID>{content}<i:Topic>T</i:Topic><i:Expiry/></i:PostPublication>"
        );
        let without_xsi = envelope(Soap11, "", &body)
            .replace(r#" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#, "");
        caller.send("POST", "/ProviderPublicationService", without_xsi).await.expect(200);
        assert_eq!(caller.take(Rest, &subscriber).await.json()["messageContent"]["content"], "x");
    }

    caller.create("/s", "Request", &[("a", "b")]).await;
    for (operation, status) in [
        (Operation::add_tokens("/s", &[("x", "y")]), 200),
        (Operation::remove_tokens("/s", &[("x", "y")]), 404),
    ] {
        let mut singular = operation;
        singular.name.pop();
        caller.login("a", "b").call(Soap11, &singular).await.expect(200);
        caller.login("x", "y").get("/channels/%2Fs").await.expect(status);
    }
}

#[tokio::test]
async fn a_filter_has_either_name_and_any_other_child_is_refused() {
    let (_server, caller) = start("").await;
    let (publisher, _) = caller.publisher_and_subscriber().await;
    let open = async |name: &str| {
        let children = format!(
            "<i:ChannelURI>/c</i:ChannelURI><i:Topic>T</i:Topic><i:{name}><i:ExpressionString language='XPath'>/a</i:ExpressionString></i:{name}>"
        );
        caller.soap(Soap11, "ConsumerPublication", "OpenSubscriptionSession", &children).await
    };
    for name in ["ContentFilterExpression", "FilterExpression"] {
        let session = open(name).await.element("SessionID").unwrap();
        caller.publish(&publisher, "not XML").await;
        caller.take(Rest, &session).await.expect(404);
    }
    open("Filter").await.refused_for("Filter");
    let children = "<i:ChannelURI>/s</i:ChannelURI><i:ChannelType>\n Request\n</i:ChannelType><i:SecurityToken><Other/></i:SecurityToken>";
    caller.soap(Soap12, "ChannelManagement", "CreateChannel", children).await.refused_for("SecurityToken");
    caller.get("/channels/%2Fs").await.expect(404);
}

#[tokio::test]
async fn faults_have_their_versions_status_code_and_detail() {
    let (_server, caller) = start("").await;
    for (binding, status, code, sender) in
        [(Soap11, 500, "faultcode", ":Client"), (Soap12, 400, "Code", ":Sender")]
    {
        for (operation, fault) in [
            (Operation::get_channel("/none"), "ChannelFault"),
            (Operation::close(Kind::Subscription, "gone"), "SessionFault"),
            (Operation::close(Kind::Subscription, " "), "ParameterFault"),
            (Operation::get_channel(""), "ParameterFault"),
            (Operation::security_details(), "SecurityTokenFault"),
        ] {
            let reply = caller.call(binding, &operation).await.expect(status);
            assert!(
                reply.element(fault).is_some()
                    && reply.element(code).unwrap().ends_with(sender)
                    && !reply.reason().is_empty(),
                "{reply:?}"
            );
        }
        let send = async |text: String| caller.send("POST", "/ChannelManagementService", text).await;
        let unknown =
            send(envelope(binding, "<x:A xmlns:x='urn:x' s:mustUnderstand='1'/>", "<i:GetChannels/>"))
                .await
                .expect(500);
        assert!(unknown.element(code).unwrap().ends_with(":MustUnderstand"));
        send(format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", envelope(binding, "", "<i:GetChannels/>")))
            .await
            .refused_for("DOCTYPE");
        send(envelope(binding, "", "<i:GetChannels>")).await.refused_for("");
    }
    let foreign = caller
        .send("POST", "/ChannelManagementService", "<Envelope xmlns='urn:other'><Body/></Envelope>")
        .await
        .expect(500);
    assert!(foreign.element("faultcode").unwrap().ends_with(":VersionMismatch"));
}

#[tokio::test]
async fn basic_serves_where_there_is_no_username_token() {
    let (_server, caller) = start("").await;
    caller.create("/s", "Request", &[("a", "<&>")]).await;
    let basic = caller.header("authorization", format!("Basic {}", BASE64_STANDARD.encode("a:<&>")));
    let repeated_ids = "<wsu:Timestamp wsu:Id='1'/><wsse:UsernameToken wsu:Id='1'><wsse:Username>a</wsse:Username><wsse:Password>&lt;&amp;></wsse:Password></wsse:UsernameToken>";
    for binding in Binding::SOAP {
        basic.call(binding, &Operation::get_channel("/s")).await.expect(200);
        caller.security(repeated_ids).call(binding, &Operation::get_channel("/s")).await.expect(200);
        assert!(
            basic
                .login("a", "wrong")
                .call(binding, &Operation::get_channel("/s"))
                .await
                .element("ChannelFault")
                .is_some()
        );
    }
}

#[tokio::test]
async fn an_envelope_names_its_encoding_by_a_mark_or_a_declaration() {
    let (_server, caller) = start("").await;
    caller.create("é", "Request", &[]).await;
    let text = envelope(Soap11, "", "<i:GetChannel><i:ChannelURI>é</i:ChannelURI></i:GetChannel>");
    let latin1: Vec<u8> =
        format!("<?xml version='1.0' encoding='ISO-8859-1'?>{text}").chars().map(|c| c as u8).collect();
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    for body in [latin1, utf16, format!("\u{FEFF}{text}").into_bytes()] {
        assert_eq!(
            caller.send("POST", "/ChannelManagementService", body).await.element("ChannelURI").unwrap(),
            "é"
        );
    }
}
