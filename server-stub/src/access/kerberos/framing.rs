//! The layers around an AP-REQ: GSS-API's (RFC 2743 and RFC 4121), and around that SPNEGO's (RFC 4178).

use der::asn1::{Any, AnyRef};
use der::{Decode, Encode, Tag, TagNumber, Tagged};
use picky_asn1::wrapper::{
    ExplicitContextTag0, ExplicitContextTag1, ExplicitContextTag2, OctetStringAsn1, Optional,
};
use picky_asn1_der::Asn1RawDer;
use picky_krb::gss_api::{MechType, NegTokenInit, NegTokenTarg};

pub(super) const MALFORMED: &str = "malformed: the token is no Kerberos AP-REQ";
const NTLM: &str =
    "NTLM: the caller got no Kerberos ticket; it must call us by a host name that has a service principal";

/// Object identifiers in DER.
const SPNEGO: &[u8] = b"\x06\x06\x2b\x06\x01\x05\x05\x02";
const KERBEROS: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x12\x01\x02\x02";

const GSS_TAG: Tag = Tag::Application { constructed: true, number: TagNumber::N0 };
const REQUEST_ID: [u8; 2] = [1, 0];
const REPLY_ID: [u8; 2] = [2, 0];
/// SPNEGO's `accept-completed`, in DER.
const COMPLETED: [u8; 3] = [0x0a, 1, 0];

/// How a request was wrapped, so that its reply can be wrapped alike.
pub(super) enum Frame {
    Bare,
    Gss,
    /// With the caller's first choice of mechanism. Windows has an identifier of its own for Kerberos.
    Spnego(MechType),
}

/// Gives the AP-REQ inside a token.
pub(super) fn open(token: &[u8]) -> Result<(Vec<u8>, Frame), String> {
    if token.starts_with(b"NTLMSSP") {
        return Err(NTLM.to_owned());
    }
    let Some(inside) = inside_gss(token) else { return Ok((token.to_vec(), Frame::Bare)) };
    let Some(offer) = inside.strip_prefix(SPNEGO) else { return Ok((request_in(inside)?, Frame::Gss)) };
    let offer: ExplicitContextTag0<NegTokenInit> =
        picky_asn1_der::from_bytes(offer).map_err(|_| MALFORMED)?;
    let NegTokenInit { mech_types, mech_token, .. } = offer.0;
    let mechanism = mech_types.0.and_then(|list| list.0.0.into_iter().next()).ok_or(MALFORMED)?;
    let token = mech_token.0.ok_or(MALFORMED)?.0.0;
    let inside = inside_gss(&token).ok_or(if token.starts_with(b"NTLMSSP") { NTLM } else { MALFORMED })?;
    Ok((request_in(inside)?, Frame::Spnego(mechanism)))
}

fn inside_gss(token: &[u8]) -> Option<&[u8]> {
    AnyRef::from_der(token).ok().filter(|outer| outer.tag() == GSS_TAG).map(AnyRef::value)
}

fn request_in(inside_gss: &[u8]) -> Result<Vec<u8>, &'static str> {
    inside_gss
        .strip_prefix(KERBEROS)
        .and_then(|rest| rest.strip_prefix(&REQUEST_ID))
        .map(Vec::from)
        .ok_or(MALFORMED)
}

impl Frame {
    /// Wraps an AP-REP.
    pub fn close(&self, reply: Vec<u8>) -> Option<Vec<u8>> {
        let in_gss = || Any::new(GSS_TAG, [KERBEROS, &REPLY_ID, &reply].concat()).ok()?.to_der().ok();
        match self {
            Self::Bare => Some(reply),
            Self::Gss => in_gss(),
            Self::Spnego(mechanism) => {
                let answer = NegTokenTarg {
                    neg_result: Optional(Some(ExplicitContextTag0(Asn1RawDer(COMPLETED.into())))),
                    supported_mech: Optional(Some(ExplicitContextTag1(mechanism.clone()))),
                    response_token: Optional(Some(ExplicitContextTag2(OctetStringAsn1(in_gss()?)))),
                    mech_list_mic: Optional(None),
                };
                picky_asn1_der::to_vec(&ExplicitContextTag1(answer)).ok()
            }
        }
    }
}
