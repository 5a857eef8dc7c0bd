//! WS-Security signatures, in one profile.
//!
//! A signature stands in the `Security` header, and its key is that of a `BinarySecurityToken` beside it. It covers the
//! Body and the Timestamp, and may cover other headers. Each is named by its id, and canonicalised exclusively.
//!
//! XML Signature allows far more, such as XPath and XSLT transforms and references to other documents. Each of those has
//! been a way to make a signature cover something other than what the receiver acts on, so none is taken.

mod read;
mod sign;

use std::time::Duration;

use bergshamra_xml::uppsala::Parser;
use bergshamra_xml::{Document, NodeId, NodeSet};
use isbm_formats::tls::SignatureMethod;
pub use read::{MessageSignature, read_signature};
use ring::{digest, hmac};
pub use sign::Signer;

/// The `ValueType` of a certificate.
pub const X509: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#X509v3";

/// How long the Timestamp of a signed request lasts.
pub(super) const LIFETIME: Duration = Duration::from_secs(300);

const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
/// The start of each signature method's URI.
const METHOD_PREFIX: &str = "http://www.w3.org/2001/04/xmldsig-more#";
/// Canonicalising recurses, so this bounds the stack that it takes.
const MAX_DEPTH: u32 = 272;

/// How a signature is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// With a certificate's key.
    PublicKey(SignatureMethod),
    /// With a key that both sides have, as from a Kerberos ticket.
    SharedKey(hmac::Algorithm),
}

fn methods() -> [(&'static str, Method); 8] {
    [
        ("rsa-sha256", Method::PublicKey(SignatureMethod::RsaSha256)),
        ("rsa-sha384", Method::PublicKey(SignatureMethod::RsaSha384)),
        ("rsa-sha512", Method::PublicKey(SignatureMethod::RsaSha512)),
        ("ecdsa-sha256", Method::PublicKey(SignatureMethod::EcdsaSha256)),
        ("ecdsa-sha384", Method::PublicKey(SignatureMethod::EcdsaSha384)),
        ("hmac-sha256", Method::SharedKey(hmac::HMAC_SHA256)),
        ("hmac-sha384", Method::SharedKey(hmac::HMAC_SHA384)),
        ("hmac-sha512", Method::SharedKey(hmac::HMAC_SHA512)),
    ]
}

/// The first is the one that we sign with.
static DIGESTS: [(&str, &digest::Algorithm); 3] = [
    ("http://www.w3.org/2001/04/xmlenc#sha256", &digest::SHA256),
    ("http://www.w3.org/2001/04/xmldsig-more#sha384", &digest::SHA384),
    ("http://www.w3.org/2001/04/xmlenc#sha512", &digest::SHA512),
];

fn parse(text: &str) -> Result<Document<'_>, String> {
    let parser = Parser::new().with_forbid_dtd(true).with_max_depth(MAX_DEPTH);
    parser.parse(text).map_err(|error| format!("the envelope cannot be canonicalised: {error}"))
}

/// The exclusive canonical form of an element, without comments.
fn canonical(document: &Document<'_>, element: NodeId, prefixes: &[&str]) -> Result<Vec<u8>, String> {
    let nodes = NodeSet::tree_without_comments(element, document);
    bergshamra_c14n::exclusive::canonicalize(document, false, Some(&nodes), prefixes)
        .map_err(|error| error.to_string())
}

fn child_elements(document: &Document<'_>, parent: NodeId) -> Vec<NodeId> {
    document.children_iter(parent).filter(|&child| document.element(child).is_some()).collect()
}

/// The one child with this name.
fn only_child(
    document: &Document<'_>,
    parent: NodeId,
    namespace: &str,
    local: &str,
) -> Result<NodeId, String> {
    match document.child_elements_by_name_ns(parent, namespace, local)[..] {
        [child] => Ok(child),
        _ => {
            let parent = document.element(parent).map(|parent| &*parent.name.local_name).unwrap_or_default();
            Err(format!("{parent} must hold exactly one {local}"))
        }
    }
}

/// Where the parts of a signed message are. Each is found by its place, as the reader that dispatches it does.
struct Places {
    header: NodeId,
    security: NodeId,
    timestamp: NodeId,
    body: NodeId,
}

impl Places {
    fn find(document: &Document<'_>) -> Result<Self, String> {
        use super::security::{WSSE, WSU};

        let envelope = document.document_element().ok_or("there is no envelope")?;
        let soap = document
            .element(envelope)
            .and_then(|root| root.name.namespace_uri.as_deref())
            .unwrap_or_default();
        let (header, body) =
            (only_child(document, envelope, soap, "Header")?, only_child(document, envelope, soap, "Body")?);
        if child_elements(document, envelope) != [header, body] {
            return Err("Envelope must hold a Header, a Body and nothing else".to_owned());
        }
        let security = only_child(document, header, WSSE.uri, "Security")?;
        Ok(Self { header, security, timestamp: only_child(document, security, WSU.uri, "Timestamp")?, body })
    }
}
