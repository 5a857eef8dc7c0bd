//! The SDK's signatures. The tests of the `isbm` command check them against other people's software.

use isbm_client::{Binding, ChannelType, Client, Content, FaultKind, Token};

use crate::rig::Authority;

#[tokio::test]
async fn a_signature_proves_a_certificate_without_tls_and_leaves_the_payload_as_it_was() {
    let authority = Authority::new();
    for name in ["erp", "revoked", "stranger"] {
        authority.issue(name, &[name]);
    }
    authority.revoke(&["revoked"]);
    let server = authority.serve("signature_ca = 'ca.pem'\nsignature_crl = 'crl.pem'").await.unwrap();
    let signing = |name: &str, binding| {
        let [certificate, key] = ["pem", "key"].map(|ending| authority.read(&format!("{name}.{ending}")));
        Client::builder(server.url()).binding(binding).sign_with(certificate, key, None).build()
    };
    let token = |name| Token::certificate_pem(&authority.read(name)).unwrap();
    server
        .client()
        .create_channel("/c", ChannelType::Publication)
        .token(token("erp.pem"))
        .token(token("revoked.pem"))
        .await
        .unwrap();
    for binding in [Binding::Soap11, Binding::Soap12] {
        let client = signing("erp", binding).unwrap();
        let (subscription, publisher) =
            (client.subscribe("/c", ["T"]).await.unwrap(), client.publisher("/c").await.unwrap());
        let xml = "<m b='1' a=\"&#10;\" xmlns:unused='urn:u'><!-- ü --><i id='1'/><i id='1'><![CDATA[<]]></i>\r\n</m>";
        for content in [Content::xml(xml), Content::xml(xml), Content::bytes(vec![7; 4096])] {
            publisher.publish(["T"], content.clone()).await.unwrap();
            let read = subscription.read().await.unwrap().unwrap();
            // As in any SOAP call, the root gains the namespace declarations of the envelope.
            let declarations = read.content.as_str().unwrap_or_default().split([' ', '>']);
            let added = declarations.filter(|word| word.starts_with("xmlns:") && !xml.contains(word));
            match read.content.as_str().filter(|_| content.is_xml()) {
                Some(text) => assert_eq!(
                    added.fold(text.to_owned(), |text, word| text.replace(&format!(" {word}"), "")),
                    xml
                ),
                None => assert_eq!(read.content.as_bytes(), content.as_bytes()),
            }
            subscription.remove().await.unwrap();
        }
        for name in ["revoked", "stranger"] {
            assert_eq!(
                signing(name, binding).unwrap().channel("/c").await.unwrap_err().fault(),
                Some(FaultKind::Channel)
            );
        }
    }
    assert!(signing("erp", Binding::Rest).unwrap_err().to_string().contains("REST has no signatures"));
}
