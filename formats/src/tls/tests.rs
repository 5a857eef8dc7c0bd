//! Files that only `openssl` can make, such as PKCS#12 and version 1, are tested through the `isbm` command.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::{CertificateDer, UnixTime};

use super::*;

fn params(common_name: &str, names: &[&str]) -> CertificateParams {
    let mut params =
        CertificateParams::new(names.iter().map(|name| name.to_string()).collect::<Vec<_>>()).unwrap();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params
}

fn authority(
    mut params: CertificateParams,
    issuer: Option<&CertifiedIssuer<'_, KeyPair>>,
) -> CertifiedIssuer<'static, KeyPair> {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    match issuer {
        Some(issuer) => CertifiedIssuer::signed_by(params, KeyPair::generate().unwrap(), issuer).unwrap(),
        None => CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
    }
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn pem_is_read_however_it_was_joined_and_saved() {
    let [a, b] = ["a", "b"].map(|name| authority(params(name, &[]), None));
    let (first, second) = (a.pem(), b.pem());
    let both = format!("{first}{second}");
    for (form, file) in [
        ("plain", both.clone().into_bytes()),
        ("no line break between", format!("{}{second}", first.trim_end()).into()),
        ("a BOM on each", format!("\u{feff}{first}\u{feff}{second}").into()),
        ("CRLF and indents", both.replace('\n', " \r\n  ").into()),
        ("one line", both.replace('\n', " ").into()),
        ("escaped line breaks", both.replace('\n', r"\n").into()),
        ("text around", format!("subject=Müller\n{first}Bag Attributes\n{second}\x1a").into()),
        ("UTF-16", utf16(&format!("\u{feff}{both}"), u16::to_le_bytes)),
        ("UTF-16BE without a BOM", utf16(&both, u16::to_be_bytes)),
        ("UTF-16 appended", [first.as_bytes(), &utf16(&second, u16::to_le_bytes)].concat()),
    ] {
        assert_eq!(certificates(&file), Ok(vec![a.der().clone(), b.der().clone()]), "{form}");
    }
    assert_eq!(certificates(a.der()), Ok(vec![a.der().clone()]));
}

#[test]
fn a_certificate_that_is_commented_out_is_not_read() {
    let [a, b] = ["a", "b"].map(|name| authority(params(name, &[]), None));
    let every_line: String = a.pem().lines().map(|line| format!("# {line}\n")).collect();
    for commented in [every_line, format!("#{}", a.pem())] {
        assert_eq!(certificates((commented + &b.pem()).as_bytes()), Ok(vec![b.der().clone()]));
    }
}

#[test]
fn a_damaged_certificate_is_an_error_and_never_skipped() {
    let good = authority(params("a", &[]), None).pem();
    let without_line = |number| -> String {
        good.lines()
            .enumerate()
            .filter(|(index, _)| *index != number)
            .map(|(_, line)| format!("{line}\n"))
            .collect()
    };
    for (bad, cause) in [
        (without_line(good.lines().count() - 1), "no END line"),
        (without_line(2), "damaged certificate"),
        (good.replacen("MI", "M!", 1), "not valid base64"),
    ] {
        let error = certificates((bad + &good).as_bytes()).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let key = KeyPair::generate().unwrap();
    for file in [key.serialize_pem().into_bytes(), key.serialize_der()] {
        assert_eq!(
            certificates(&file).unwrap_err(),
            "holds no certificate, but a block of the type PRIVATE KEY"
        );
    }
}

#[test]
fn an_identity_puts_its_chain_in_order_and_must_have_its_own_key() {
    let root = authority(params("root", &[]), None);
    let middle = authority(params("middle", &[]), Some(&root));
    let key = KeyPair::generate().unwrap();
    let leaf = params("bus", &["bus"]).signed_by(&key, &middle).unwrap();
    let file = [root.pem(), key.serialize_pem(), middle.pem(), leaf.pem()].concat().into_bytes();
    for key_file in [&file, &key.serialize_der()] {
        let identity = Identity::read(&file, key_file, None).unwrap();
        assert_eq!(identity.chain(), [leaf.der().clone(), middle.der().clone(), root.der().clone()]);
    }
    let error = Identity::read(&file, &KeyPair::generate().unwrap().serialize_der(), None).unwrap_err();
    assert!(matches!(error, IdentityError::Key(cause) if cause.contains("does not go with")));
}

fn accepts(verifier: &ServerVerifier, certificate: &CertificateDer<'_>, host: &str) -> bool {
    verifier.verify_server_cert(certificate, &[], &host.try_into().unwrap(), &[], UnixTime::now()).is_ok()
}

#[test]
fn a_trusted_self_signed_certificate_is_still_checked_for_its_name_and_dates() {
    let mut expired = params("bus", &["bus"]);
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let [named, common_name_only, expired, other] =
        [params("x", &["bus"]), params("bus", &[]), expired, params("x", &["bus"])]
            .map(|params| authority(params, None).der().clone());
    let verifier = ServerVerifier::for_https(vec![named.clone(), common_name_only.clone(), expired.clone()]);
    assert!(accepts(&verifier, &named, "bus") && accepts(&verifier, &common_name_only, "bus"));
    assert!(!accepts(&verifier, &named, "x") && !accepts(&verifier, &common_name_only, "x"));
    assert!(!accepts(&verifier, &expired, "bus") && !accepts(&verifier, &other, "bus"));
}

#[test]
fn an_issued_common_name_counts_only_for_libpq_and_never_under_name_constraints() {
    let mut constrained = params("constrained", &[]);
    constrained.name_constraints = Some(rcgen::NameConstraints {
        permitted_subtrees: vec![rcgen::GeneralSubtree::DnsName("other.example".into())],
        excluded_subtrees: Vec::new(),
    });
    for (root, accepted) in [(params("root", &[]), true), (constrained, false)] {
        let root = authority(root, None);
        let leaf = params("*.plant.example", &[]).signed_by(&KeyPair::generate().unwrap(), &root).unwrap();
        let libpq = ServerVerifier::like_libpq(Check::IssuerAndName, vec![root.der().clone()], Vec::new());
        assert_eq!(accepts(&libpq, leaf.der(), "db.plant.example"), accepted);
        assert!(!accepts(&libpq, leaf.der(), "a.db.plant.example"));
        assert!(!accepts(
            &ServerVerifier::for_https(vec![root.der().clone()]),
            leaf.der(),
            "db.plant.example"
        ));
    }
}
