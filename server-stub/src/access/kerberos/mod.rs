//! Proving a Kerberos principal, by HTTP `Negotiate` (RFC 4559) or by a ticket in a SOAP header.
//!
//! The key distribution centre gives a caller a *ticket*, which is encrypted with this service's key and holds the
//! caller's name and a fresh session key. The caller adds an *authenticator*, which is the time, encrypted with that
//! session key. Together they are an AP-REQ. The *keytab* file has the service's keys, so the bus can check an AP-REQ
//! without calling anyone.

mod framing;
mod keytab;
mod ticket;

use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_broker::Error;
use isbm_model::Token;
use isbm_wire::http::{Context, HeaderValue, header};
use isbm_wire::soap::Call;
use isbm_wire::soap::signatures::{MessageSignature, Method};
use isbm_wire::xml::Fragment;
use ring::hmac;

use self::keytab::Keytab;
use self::ticket::Accepted;
use super::proofs::{Findings, Genuine};
use super::{KERBEROS_PROFILE, peer, signatures};
use crate::Config;
use crate::app::App;
use crate::reloading::Reloading;

const EVENT: &str = "ticket_refused";
const MAX_TICKETS: usize = 8;
/// Windows allows tokens of 64 KiB, for users in very many groups.
const MAX_TOKEN_BYTES: usize = 64 << 10;

pub(super) struct Acceptor(Reloading<Keytab>);

impl Acceptor {
    pub fn new(config: &Config, keytab: &Path) -> Result<Self, crate::Error> {
        let (path, name) = (config.path(keytab), keytab.display().to_string());
        let read =
            move |files: &[Vec<u8>]| Keytab::read(&files[0]).map_err(|problem| format!("{name} {problem}"));
        Reloading::new("the keytab", vec![path], read)
            .map(Self)
            .map_err(|cause| config.error("kerberos.keytab", cause))
    }
}

impl App {
    pub(super) async fn check_tickets(
        &self,
        context: &Context,
        signature: Option<&MessageSignature>,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let Some(Acceptor(keytab)) = &self.authenticator.kerberos else { return Ok(()) };
        let (keytab, skew) = (keytab.get(), self.config.clock_skew());
        let accept = |token: &[u8]| {
            if token.len() > MAX_TOKEN_BYTES {
                return Err("malformed: the token is over 64 KiB".to_owned());
            }
            // The parsers are given bytes from anyone.
            let open = || {
                framing::open(token)
                    .and_then(|(request, frame)| Ok((ticket::accept(&request, &keytab, skew)?, frame)))
            };
            std::panic::catch_unwind(open).unwrap_or_else(|_| Err(framing::MALFORMED.to_owned()))
        };
        if let Some(token) = negotiate_token(context) {
            let accepted = accept(&token);
            let reply = accepted.as_ref().ok().and_then(|(accepted, frame)| frame.close(accepted.reply()?));
            if self
                .accept_once(context, EVENT, accepted.map(|(accepted, _)| genuine(accepted)), findings)
                .await?
            {
                findings.reply = reply.and_then(|reply| {
                    HeaderValue::try_from(format!("Negotiate {}", BASE64_STANDARD.encode(reply))).ok()
                });
            }
        }
        let tokens = Call::of(context).map_or(&[][..], Call::security_tokens);
        for token in tokens.iter().filter_map(ticket_in).take(MAX_TICKETS) {
            let own_signature = signature.filter(|signature| signature.token == token);
            let proof = accept(&token).and_then(|(accepted, _)| {
                check_protection(context, &accepted, own_signature, skew).map(|()| genuine(accepted))
            });
            self.accept_once(context, EVENT, proof, findings).await?;
        }
        Ok(())
    }
}

/// A ticket in a SOAP header needs a signature under its own key, or else TLS.
fn check_protection(
    context: &Context,
    ticket: &Accepted,
    signature: Option<&MessageSignature>,
    skew: Duration,
) -> Result<(), String> {
    match signature {
        Some(signature @ MessageSignature { method: Method::SharedKey(algorithm), .. }) => {
            signatures::check_message(signature, skew)?;
            let key = hmac::Key::new(*algorithm, ticket.signing_key());
            hmac::verify(&key, &signature.signed_info, &signature.value)
                .map_err(|_| signatures::WRONG_VALUE.to_owned())
        }
        _ if peer(context).is_some_and(|peer| peer.over_tls) => Ok(()),
        _ => Err("unprotected: a ticket in a SOAP header needs TLS, or a signature under its key".to_owned()),
    }
}

fn genuine(accepted: Accepted) -> Genuine {
    Genuine {
        token: Token::Principal(accepted.principal),
        unique: accepted.authenticator,
        time_left: accepted.time_left,
    }
}

/// A token that is not base64 is given as empty, and then refused as malformed.
fn negotiate_token(context: &Context) -> Option<Vec<u8>> {
    let (scheme, token) =
        context.headers().get(header::AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    scheme.eq_ignore_ascii_case("Negotiate").then(|| BASE64_STANDARD.decode(token.trim()).unwrap_or_default())
}

/// The bytes of a `BinarySecurityToken` that has one of the profile's `ValueType`s.
fn ticket_in(element: &Fragment) -> Option<Vec<u8>> {
    let content =
        Some(element).filter(|element| element.name().local() == "BinarySecurityToken")?.content().ok()?;
    let value_type = content.attributes.iter().find(|attribute| attribute.name().local() == "ValueType")?;
    value_type.value().trim().strip_prefix(KERBEROS_PROFILE)?;
    let text: String = content.text.pieces().flat_map(|(_, piece)| piece.split_ascii_whitespace()).collect();
    Some(BASE64_STANDARD.decode(text).unwrap_or_default())
}
