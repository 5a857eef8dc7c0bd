//! Signing a request. The signature is spliced into the envelope's text, so no byte of the payload changes.

use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use bergshamra_xml::{Document, NodeId};
use isbm_formats::tls::{Identity, SignatureMethod};
use ring::digest;

use super::{DIGESTS, EXCLUSIVE, METHOD_PREFIX, Method, Places, X509, canonical, methods, parse};
use crate::http::SetupError;
use crate::http::tls::read_identity;
use crate::soap::random::random;
use crate::soap::security::{WSSE, WSU, XMLDSIG};

const BASE64: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-soap-message-security-1.0#Base64Binary";

/// A certificate and its key, with which a client signs the Body and the Timestamp of each SOAP request.
///
/// A signed request is never sent with MTOM, and has a Timestamp of five minutes unless it is given another.
#[derive(Clone, Debug)]
pub struct Signer {
    identity: Identity,
    method: SignatureMethod,
}

// The key is a trait object, which hides that it never changes once it is loaded.
impl std::panic::UnwindSafe for Signer {}
impl std::panic::RefUnwindSafe for Signer {}

impl Signer {
    /// Takes the contents of two files, PEM or DER, which may be the same one. The key is RSA, P-256 or P-384. With the
    /// Cargo feature `pkcs12`, a `password` opens an encrypted key or a PKCS#12 file.
    pub fn new(certificate: &[u8], key: &[u8], password: Option<&str>) -> Result<Self, SetupError> {
        let identity = read_identity(certificate, key, password)?;
        let method = identity.signature_method();
        let method = method
            .ok_or_else(|| SetupError("the key cannot sign messages; use RSA, P-256 or P-384".into()))?;
        Ok(Self { identity, method })
    }

    /// The envelope has a Timestamp.
    pub(crate) fn sign(&self, mut envelope: String) -> Result<String, String> {
        // Random ids also make the signatures of two equal requests differ, and each is good only once.
        let suffix = format!("{:032x}", u128::from_be_bytes(random().map_err(|error| error.to_string())?));
        let [timestamp_id, body_id, token_id] =
            ["time", "body", "token"].map(|part| format!("{part}-{suffix}"));
        let id_attribute = |id: &str| format!(r#" xmlns:wssu="{}" wssu:Id="{id}""#, WSU.uri);
        let (timestamp, body) = {
            let document = parse(&envelope)?;
            let places = Places::find(&document)?;
            (range(&document, places.timestamp)?, range(&document, places.body)?)
        };
        for (part, id) in [(body, &body_id), (timestamp, &timestamp_id)] {
            let name_length = envelope[part.start..].find([' ', '/', '>']).unwrap_or_default();
            envelope.insert_str(part.start + name_length, &id_attribute(id));
        }

        let document = parse(&envelope)?;
        let places = Places::find(&document)?;
        let signed_info =
            self.signed_info(&document, [(places.timestamp, &timestamp_id), (places.body, &body_id)])?;
        let value =
            self.identity.sign(self.method, signed_info.as_bytes()).ok_or("the key failed to sign")?;
        let (value, certificate) =
            (BASE64_STANDARD.encode(value), BASE64_STANDARD.encode(&self.identity.chain()[0]));
        let (wsse, id) = (WSSE.uri, id_attribute(&token_id));
        let addition = format!(
            concat!(
                r#"<wsse:BinarySecurityToken xmlns:wsse="{wsse}"{id} ValueType="{x509}" EncodingType="{base64}">"#,
                r#"{certificate}</wsse:BinarySecurityToken><ds:Signature xmlns:ds="{ds}">{signed_info}"#,
                r#"<ds:SignatureValue>{value}</ds:SignatureValue><ds:KeyInfo>"#,
                r#"<wsse:SecurityTokenReference xmlns:wsse="{wsse}">"#,
                r##"<wsse:Reference URI="#{token_id}" ValueType="{x509}"/></wsse:SecurityTokenReference>"##,
                "</ds:KeyInfo></ds:Signature>"
            ),
            wsse = wsse,
            id = id,
            x509 = X509,
            base64 = BASE64,
            certificate = certificate,
            ds = XMLDSIG,
            signed_info = signed_info,
            value = value,
            token_id = token_id,
        );
        let after_timestamp = range(&document, places.timestamp)?.end;
        drop(document);
        envelope.insert_str(after_timestamp, &addition);
        Ok(envelope)
    }

    /// It is written in its canonical form.
    fn signed_info(&self, document: &Document<'_>, parts: [(NodeId, &str); 2]) -> Result<String, String> {
        let algorithm = |name: &str, uri: &str| format!(r#"<ds:{name} Algorithm="{uri}"></ds:{name}>"#);
        let method = methods().into_iter().find(|(_, method)| *method == Method::PublicKey(self.method));
        let mut text = format!(r#"<ds:SignedInfo xmlns:ds="{XMLDSIG}">"#);
        text += &algorithm("CanonicalizationMethod", EXCLUSIVE);
        text +=
            &algorithm("SignatureMethod", &format!("{METHOD_PREFIX}{}", method.map_or("", |(name, _)| name)));
        let (digest_uri, hash) = DIGESTS[0];
        for (part, id) in parts {
            let value = BASE64_STANDARD.encode(digest::digest(hash, &canonical(document, part, &[])?));
            let (transform, digest) =
                (algorithm("Transform", EXCLUSIVE), algorithm("DigestMethod", digest_uri));
            text +=
                &format!(r##"<ds:Reference URI="#{id}"><ds:Transforms>{transform}</ds:Transforms>{digest}"##);
            text += &format!("<ds:DigestValue>{value}</ds:DigestValue></ds:Reference>");
        }
        Ok(text + "</ds:SignedInfo>")
    }
}

fn range(document: &Document<'_>, element: NodeId) -> Result<Range<usize>, String> {
    document.node_range(element).ok_or_else(|| "an element has no place in the envelope's text".to_owned())
}
