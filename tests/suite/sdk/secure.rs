//! TLS and the token forms.

use isbm_client::{Binding, ChannelType, Client, ErrorKind, FaultKind, Token};
use isbm_server::Server;

use super::{CHANNEL, CURRENT_WAYS, Way, fault};
use crate::rig::Authority;

#[tokio::test]
async fn a_password_goes_as_a_digest_or_in_the_url_and_a_bearer_token_on_any_binding() {
    for way in CURRENT_WAYS {
        let server = Server::start().await.unwrap();
        let client = way.to(server.url()).build().unwrap();
        let create = client.create_channel(CHANNEL, ChannelType::Publication);
        create.token(Token::password("mes", "p@ss")).token(Token::Bearer("opaque".into())).await.unwrap();

        let mut allowed =
            vec![way.to(server.url()).bearer("opaque"), way.to(&server.url().replace("//", "//mes:p%40ss@"))];
        if client.binding() != Binding::Rest {
            allowed.push(way.to(server.url()).password_digest("mes", "p@ss"));
        }
        for builder in allowed {
            let client = builder.connect().await.unwrap();
            // Twice, since a digest's nonce is good only once.
            client.channel(CHANNEL).await.and(client.channel(CHANNEL).await).unwrap();
        }
        assert_eq!(
            fault(way.to(server.url()).bearer("other").build().unwrap().channel(CHANNEL).await),
            FaultKind::Channel
        );
    }
    let over_rest = Client::builder("http://127.0.0.1").password_digest("mes", "p@ss").build();
    assert_eq!(over_rest.unwrap_err().kind(), ErrorKind::Invalid);
}

#[tokio::test]
async fn a_private_ca_is_trusted_only_when_given_and_a_certificate_proves_its_token() {
    let authority = Authority::new();
    let server =
        authority.serve("tls_cert = 'bus.pem'\ntls_key = 'bus.key'\ntls_client_ca = 'ca.pem'").await.unwrap();
    let as_caller = |way: Way, name: &str| {
        let (chain, key) = (authority.read(&format!("{name}.pem")), authority.read(&format!("{name}.key")));
        way.to(server.url())
            .ca_certificate(authority.read("ca.pem"))
            .client_certificate(chain, key)
            .build()
            .unwrap()
    };
    authority.issue("mes", &["mes"]);
    authority.issue("erp", &["erp"]);
    for way in CURRENT_WAYS {
        let (uri, token) = (format!("{way:?}"), Token::certificate_pem(&authority.read("mes.pem")).unwrap());
        as_caller(way, "erp").create_channel(&uri, ChannelType::Publication).token(token).await.unwrap();
        as_caller(way, "mes").channel(&uri).await.unwrap();
        assert_eq!(fault(as_caller(way, "erp").channel(&uri).await), FaultKind::Channel);
    }
    let distrusted = Client::builder(server.url()).ca_certificate(authority.read("mes.pem")).connect().await;
    assert_eq!(distrusted.unwrap_err().kind(), ErrorKind::Tls);
    assert_eq!(Client::connect(server.url()).await.unwrap_err().kind(), ErrorKind::Tls);
    assert_eq!(
        Client::builder(server.url()).ca_certificate("no PEM").build().unwrap_err().kind(),
        ErrorKind::Invalid
    );
}
