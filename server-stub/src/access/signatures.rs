//! Proving a certificate by a WS-Security signature, which a proxy that ends TLS passes on unharmed.

use std::sync::Arc;
use std::time::Duration;

use isbm_broker::{AUDIT, Error};
use isbm_formats::tls::verify_signature;
use isbm_model::{Fault, Token};
use isbm_wire::http::Context;
use isbm_wire::soap::Call;
use isbm_wire::soap::signatures::{MessageSignature, Method, X509, read_signature};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use tokio::sync::Semaphore;

use super::proofs::{Findings, Genuine};
use super::{KERBEROS_PROFILE, audit_span, freshness};
use crate::Config;
use crate::app::App;
use crate::reloading::Reloading;
use crate::transport::tls::client_verifier;

const KEYS: [&str; 2] = ["signature_ca", "signature_crl"];
const EVENT: &str = "signature_refused";
/// Anyone can send a signed envelope, and reading one takes many times its size. So those above this size take turns.
const SMALL_ENVELOPE_BYTES: usize = 64 << 10;
const SMALL_ENVELOPES_AT_ONCE: usize = 8;

pub(super) struct SignatureVerifier {
    /// `None` where only tickets' keys sign.
    authorities: Option<Reloading<Arc<dyn ClientCertVerifier>>>,
    small_turns: Semaphore,
    large_turns: Semaphore,
}

impl SignatureVerifier {
    pub fn new(config: &Config) -> Result<Self, crate::Error> {
        let load = |ca: &std::path::PathBuf| {
            let paths =
                [ca].into_iter().chain(&config.keys.signature_crl).map(|path| config.path(path)).collect();
            let build = |files: &[Vec<u8>]| {
                client_verifier(KEYS, &files[0], files.get(1), false)
                    .map_err(|(key, problem)| format!("the file of `{key}` {problem}"))
            };
            Reloading::new("the authorities for signatures", paths, build)
                .map_err(|cause| config.error(KEYS[0], cause))
        };
        Ok(Self {
            authorities: config.keys.signature_ca.as_ref().map(load).transpose()?,
            small_turns: Semaphore::new(SMALL_ENVELOPES_AT_ONCE),
            large_turns: Semaphore::new(1),
        })
    }
}

/// Checks all but the signature's value, and gives the time for which it stays fresh.
pub(super) fn check_message(signature: &MessageSignature, skew: Duration) -> Result<Duration, String> {
    if !signature.is_unaltered {
        return Err("altered: a signed part of the message does not have its digest".to_owned());
    }
    let stale = || "clock skew: the Timestamp's Created is not within `clock_skew` of our clock".to_owned();
    freshness::fresh_for(&signature.created, skew).ok_or_else(stale)
}

pub(super) const WRONG_VALUE: &str = "altered: the signature was not made with its token's key";

impl App {
    /// The request's signature, if it has one that this bus looks at. One outside the profile is a fault.
    pub(super) async fn read_signature(&self, context: &Context) -> Result<Option<MessageSignature>, Error> {
        let verifier = &self.authenticator.signatures;
        let Some(call) = Call::of(context) else { return Ok(None) };
        let has_ticket =
            || call.security_tokens().iter().any(|token| token.as_str().contains(KERBEROS_PROFILE));
        let Some(envelope) =
            call.signed_envelope().filter(|_| verifier.authorities.is_some() || has_ticket()).cloned()
        else {
            return Ok(None);
        };
        let read = if envelope.has_attachments {
            Err("it cannot cover MTOM attachments; send the message without MTOM".to_owned())
        } else {
            let is_small = envelope.text.len() <= SMALL_ENVELOPE_BYTES;
            let _turn = if is_small { &verifier.small_turns } else { &verifier.large_turns }.acquire().await;
            let read = tokio::task::spawn_blocking(move || read_signature(&envelope.text)).await;
            read.unwrap_or_else(|_| Err("the envelope cannot be canonicalised".to_owned()))
        };
        let read = read.and_then(|signature| match signature.method {
            Method::PublicKey(_) if signature.token_type == X509 => Ok(signature),
            Method::SharedKey(_) if signature.token_type.starts_with(KERBEROS_PROFILE) => Ok(signature),
            _ => Err(
                "its key must be an X509v3 token's, for RSA or ECDSA, or a Kerberos ticket's, for an HMAC"
                    .to_owned(),
            ),
        });
        read.map(Some).map_err(|cause| {
            audit_span(context, None).in_scope(|| tracing::warn!(target: AUDIT, event = EVENT, cause));
            Fault::parameter(format!("Signature: {cause}")).into()
        })
    }

    pub(super) async fn check_signer(
        &self,
        context: &Context,
        signature: &MessageSignature,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let (Method::PublicKey(method), Some(authorities)) =
            (signature.method, &self.authenticator.signatures.authorities)
        else {
            return Ok(());
        };
        let certificate = CertificateDer::from(signature.token.as_slice());
        let proof = check_message(signature, self.config.clock_skew()).and_then(|time_left| {
            let trusted = authorities.get().verify_client_cert(&certificate, &[], UnixTime::now());
            trusted.map_err(|cause| format!("certificate: {cause}"))?;
            if !verify_signature(&certificate, method, &signature.signed_info, &signature.value) {
                return Err(WRONG_VALUE.to_owned());
            }
            // Anyone can turn an ECDSA signature into another valid one, so its value would not tell a replay.
            let unique = [&signature.token[..], &signature.signed_info].concat();
            Ok(Genuine { token: Token::Certificate(signature.token.clone()), unique, time_left })
        });
        self.accept_once(context, EVENT, proof, findings).await.map(drop)
    }
}
