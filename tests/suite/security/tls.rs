//! TLS, its renewal, and certificates as identities and tokens.

use isbm_wire::http::Tls;
use serde_json::json;

use super::{MUTUAL_TLS, TLS};
use crate::rig::Binding::{Rest, Soap11};
use crate::rig::{Authority, Binding, Caller, Kind, Operation, eventually};

async fn connects(url: &str, tls: &Tls) -> bool {
    Caller::with_tls(url, tls).try_send("GET", "/configuration/supported-operations", "").await.is_ok()
}

#[tokio::test]
async fn a_renewed_certificate_is_used_without_a_restart_and_half_a_renewal_is_not() {
    let (old, new) = (Authority::new(), Authority::new());
    let server = old.serve(TLS).await.unwrap();
    let caller = Caller::with_tls(server.url(), &old.trusted());
    assert!(
        caller
            .get("/ChannelManagementService?wsdl")
            .await
            .text
            .contains(&format!("\"https://{}/", server.address()))
    );
    assert!(
        !connects(server.url(), &new.trusted()).await
            && !connects(&server.url().replace("https", "http"), &Tls::new()).await
    );

    old.write("bus.pem", &new.read("bus.pem"));
    tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
    assert!(connects(server.url(), &old.trusted()).await);
    old.write("bus.key", &new.read("bus.key"));
    eventually("the new certificate is served", async || connects(server.url(), &new.trusted()).await).await;
    caller.get("/channels").await.expect(200);
}

#[tokio::test]
async fn a_key_that_is_not_the_certificates_stops_the_start() {
    let files = Authority::new();
    files.issue("other", &["other"]);
    let said = files.serve("tls_cert = 'bus.pem'\ntls_key = 'other.key'").await.unwrap_err().to_string();
    assert!(said.contains("`tls_key`") && said.contains("does not go with"), "{said}");
}

#[tokio::test]
async fn only_an_unrevoked_certificate_from_the_authority_connects() {
    let (files, foreign) = (Authority::new(), Authority::new());
    let (erp, lost) = (files.issue("erp", &["erp.example"]), files.issue("lost", &["lost.example"]));
    files.revoke(&[]);
    let server = files.serve(&format!("{MUTUAL_TLS}tls_client_crl = 'crl.pem'")).await.unwrap();
    foreign.issue("erp", &["erp.example"]);
    let impostor = files
        .trusted()
        .with_identity(foreign.read("erp.pem").as_bytes(), foreign.read("erp.key").as_bytes())
        .unwrap();
    assert!(
        connects(server.url(), &lost).await
            && !connects(server.url(), &files.trusted()).await
            && !connects(server.url(), &impostor).await
    );

    files.revoke(&["lost"]);
    eventually("the revoked certificate is refused", async || !connects(server.url(), &lost).await).await;
    assert!(connects(server.url(), &erp).await);
}

#[tokio::test]
async fn a_channels_certificate_is_proved_by_the_handshake_and_never_by_a_header() {
    let files = Authority::new();
    let (erp, mes) = (files.issue("erp", &["erp.example"]), files.issue("mes", &["erp.example"]));
    let server = files.serve(&format!("{MUTUAL_TLS}tls_client_optional = true")).await.unwrap();
    let [erp, mes, anyone] = [erp, mes, files.trusted()].map(|tls| Caller::with_tls(server.url(), &tls));
    let pem = files.read("erp.pem");
    anyone
        .rest(
            "POST",
            "/channels",
            json!({ "uri": "/s", "channelType": "Request", "securityTokens": [{ "certificate": pem }] }),
        )
        .await
        .expect(201);

    let base64: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let kind = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#X509v3";
    let header = format!("<wsse:BinarySecurityToken ValueType='{kind}'>{base64}</wsse:BinarySecurityToken>");
    for binding in Binding::ALL {
        erp.call(binding, &Operation::get_channel("/s")).await.ok();
        for other in [&mes, &anyone] {
            assert!(
                other
                    .security(&header)
                    .call(binding, &Operation::get_channel("/s"))
                    .await
                    .reason()
                    .contains("does not exist")
            );
        }
    }
}

#[tokio::test]
async fn a_certificate_identifies_by_its_exact_name() {
    let files = Authority::new();
    let server = files.serve(&format!("{MUTUAL_TLS}[[identity]]\nname = 'erp'\ncertificate_name = 'ERP.plant.example'\nroles.manage-channels = ['/erp/']")).await.unwrap();
    for (name, uri, status) in [
        ("erp.plant.example", "/erp/a", 201),
        ("erp.plant.example", "/mes/a", 403),
        ("*.plant.example", "/erp/b", 403),
        ("mes.plant.example", "/erp/c", 403),
    ] {
        let caller = Caller::with_tls(server.url(), &files.issue("caller", &[name]));
        caller.call(Rest, &Operation::create_channel(uri, "Request", &[])).await.expect(status);
    }
}

#[tokio::test]
async fn callbacks_verify_the_listener_and_show_our_certificate() {
    use std::sync::Arc;

    use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
    use tokio_rustls::rustls::{self, server::WebPkiClientVerifier};

    let (files, foreign) = (Authority::new(), Authority::new());
    let server = files.serve(MUTUAL_TLS).await.unwrap();
    let caller = Caller::with_tls(server.url(), &files.issue("mes", &["127.0.0.1"]));
    foreign.issue("mes", &["127.0.0.1"]);
    let (publisher, _) = caller.publisher_and_subscriber().await;
    let open = |url: &str| Operation::open(Kind::Subscription, "/c").and("listenerUrl", "ListenerURL", url);
    let certificate = |from: &Authority, file| CertificateDer::from_pem_file(from.path(file)).unwrap();

    for (issuer, trusted) in [(&files, true), (&foreign, false)] {
        #[allow(deprecated, reason = "it is the provider that the server uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate(&files, "ca.pem")).unwrap();
        let config = rustls::ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build().unwrap(),
            )
            .with_single_cert(
                vec![certificate(issuer, "mes.pem")],
                PrivateKeyDer::from_pem_file(issuer.path("mes.key")).unwrap(),
            );
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = socket.local_addr().unwrap();
        caller.call(Soap11, &open(&format!("http://{address}"))).await.refused_for("https://");
        let session = caller.id(Rest, open(&format!("https://{address}"))).await;
        caller.publish(&publisher, "x").await;

        let (call, _) = tokio::time::timeout(crate::rig::PATIENCE, socket.accept()).await.unwrap().unwrap();
        let handshake = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap())).accept(call).await;
        let shown = handshake.ok().map(|stream| stream.get_ref().1.peer_certificates().unwrap()[0].clone());
        assert_eq!(shown, trusted.then(|| certificate(&files, "bus.pem")));
        caller.call(Rest, &Operation::close(Kind::Subscription, &session)).await.ok();
    }
}

#[tokio::test]
async fn the_newest_revocation_list_of_each_signing_key_counts() {
    // The two have one name, as an authority has before and after it renews its key.
    let (files, renewed) = (Authority::new(), Authority::new());
    files.write("both.pem", &(files.read("ca.pem") + &renewed.read("ca.pem")));
    let mut lists = [
        files.revocation_list(&[], 2020, 2200),
        files.revocation_list(&["lost"], 2022, 2200),
        renewed.revocation_list(&[], 2021, 2200),
        renewed.revocation_list(&["lost"], 2023, 2024),
    ];
    for _ in 0..2 {
        files.write("crl.pem", &lists.concat());
        let server = files
            .serve(&format!("{TLS}tls_client_ca = 'both.pem'\ntls_client_crl = 'crl.pem'"))
            .await
            .unwrap();
        for (issuer, name, allowed) in [
            (&files, "erp", true),
            (&files, "lost", false),
            (&renewed, "erp", true),
            (&renewed, "lost", false),
        ] {
            let caller = issuer.issue(name, &[name]).with_ca(files.read("ca.pem").as_bytes()).unwrap();
            assert_eq!(connects(server.url(), &caller).await, allowed, "{name}");
        }
        lists.reverse();
    }
}
