//! The checks of a certificate that OpenSSL makes and rustls does not.
//!
//! rustls checks certificates by the web's rules. Private servers often have ones that only OpenSSL's older rules
//! allow: of X.509 version 1, or with the host's name only in the Common Name. PostgreSQL's own manual makes both.

use std::net::IpAddr;

use rustls::CertificateError;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{ServerName, SubjectPublicKeyInfoDer, UnixTime};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_KP_SERVER_AUTH};
use x509_cert::der::{AnyRef, Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName};
use x509_cert::{Certificate, TbsCertificate};

/// The most intermediates between a certificate and a trusted one.
const MAX_INTERMEDIATES: usize = 6;

pub(super) fn check_dates(certificate: &Certificate, now: UnixTime) -> Result<(), CertificateError> {
    let validity = certificate.tbs_certificate.validity;
    match now.as_secs() {
        now if now < validity.not_before.to_unix_duration().as_secs() => Err(CertificateError::NotValidYet),
        now if now > validity.not_after.to_unix_duration().as_secs() => Err(CertificateError::Expired),
        _ => Ok(()),
    }
}

/// Checks that a version 1 certificate leads, through any of the `intermediates`, to a `trusted` one.
///
/// Name constraints are not evaluated, so an authority that has any is not accepted as an issuer.
pub(super) fn check_version_1_chain(
    certificate: &Certificate,
    intermediates: &[Certificate],
    trusted: &[Certificate],
    now: UnixTime,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<(), CertificateError> {
    let mut child = certificate;
    for below in 0..=MAX_INTERMEDIATES {
        check_dates(child, now)?;
        let issued =
            |issuer: &&Certificate| !has_name_constraints(issuer) && is_signed_by(child, issuer, algorithms);
        if trusted.iter().any(|root| issued(&root)) {
            return Ok(());
        }
        let mut candidates = intermediates.iter().take(MAX_INTERMEDIATES);
        let Some(issuer) = candidates.find(|it| may_issue(&it.tbs_certificate, below) && issued(it)) else {
            break;
        };
        child = issuer;
    }
    Err(CertificateError::UnknownIssuer)
}

/// Whether an intermediate may vouch for a server, with `below` other intermediates between them.
fn may_issue(issuer: &TbsCertificate, below: usize) -> bool {
    let (Ok(Some((_, basic))), Ok(usage), Ok(purposes)) =
        (issuer.get::<BasicConstraints>(), issuer.get::<KeyUsage>(), issuer.get::<ExtendedKeyUsage>())
    else {
        return false;
    };
    let understood = [BasicConstraints::OID, KeyUsage::OID, ExtendedKeyUsage::OID];
    basic.ca
        && basic.path_len_constraint.is_none_or(|most| below <= most.into())
        && usage.is_none_or(|(_, usage)| usage.key_cert_sign())
        && purposes.is_none_or(|(_, purposes)| purposes.0.contains(&ID_KP_SERVER_AUTH))
        && issuer.extensions.iter().flatten().all(|it| !it.critical || understood.contains(&it.extn_id))
}

fn is_signed_by(child: &Certificate, issuer: &Certificate, algorithms: &WebPkiSupportedAlgorithms) -> bool {
    let verify = || {
        let key =
            SubjectPublicKeyInfoDer::from(issuer.tbs_certificate.subject_public_key_info.to_der().ok()?);
        let key = webpki::RawPublicKeyEntity::try_from(&key).ok()?;
        let (signed, signature) = (child.tbs_certificate.to_der().ok()?, child.signature.as_bytes()?);
        let named = child.signature_algorithm.to_der().ok()?;
        let named = AnyRef::from_der(&named).ok()?.value();
        let mut fitting = algorithms.all.iter().filter(|algorithm| *algorithm.signature_alg_id() == *named);
        Some(fitting.any(|algorithm| key.verify_signature(*algorithm, &signed, signature).is_ok()))
    };
    child.tbs_certificate.issuer == issuer.tbs_certificate.subject && verify() == Some(true)
}

pub(super) fn has_name_constraints(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.extensions.iter().flatten().any(|it| it.extn_id == NameConstraints::OID)
}

/// Whether the certificate names the host in a way that libpq accepts and rustls does not.
///
/// The Common Name counts if there is no alternative name of the host's type (DNS name or IP address). An IP address
/// may also be written as a DNS name.
pub(super) fn has_legacy_name(certificate: &Certificate, host: &ServerName<'_>) -> bool {
    let certificate = &certificate.tbs_certificate;
    let Ok(alternatives) = certificate.get::<SubjectAltName>() else { return false };
    let alternatives = alternatives.map(|(_, names)| names.0).unwrap_or_default();
    let (is_address, host) = match host {
        ServerName::IpAddress(address) => (true, IpAddr::from(*address).to_string()),
        name => (false, name.to_str().into_owned()),
    };
    let names_host = |name: &[u8]| match (name.strip_prefix(b"*."), host.split_once('.')) {
        (Some(domain), Some((_, parent))) if !is_address => domain.eq_ignore_ascii_case(parent.as_bytes()),
        _ => name.eq_ignore_ascii_case(host.as_bytes()),
    };
    let mut common_name_counts = true;
    for alternative in &alternatives {
        match alternative {
            GeneralName::DnsName(name) if names_host(name.as_bytes()) => return true,
            GeneralName::DnsName(_) if !is_address => common_name_counts = false,
            GeneralName::IpAddress(_) if is_address => common_name_counts = false,
            _ => {}
        }
    }
    let mut attributes = certificate.subject.0.iter().flat_map(|part| part.0.iter());
    let common_name = attributes.find(|attribute| attribute.oid == COMMON_NAME);
    common_name_counts && common_name.is_some_and(|name| names_host(name.value.value()))
}
