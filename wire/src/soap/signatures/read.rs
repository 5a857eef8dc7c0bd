//! Reading a request's signature: checking that it keeps to the profile, and computing its digests.

use std::collections::HashSet;

use bergshamra_xml::{Attribute, Document, NodeId};
use ring::digest;

use super::{
    DIGESTS, EXCLUSIVE, METHOD_PREFIX, Method, Places, canonical, child_elements, methods, only_child, parse,
};
use crate::soap::security::{WSSE, WSU, XMLDSIG};
use crate::xml::quoted;
use crate::xsd::Base64Binary;

/// WCF signs up to eight parts. Each one costs a pass over the envelope.
const MAX_REFERENCES: usize = 12;
const MAX_PREFIXES: usize = 64;
/// The envelope is parsed into a tree, which takes some hundred bytes for each node.
const MAX_NODES: usize = 500_000;

/// A signature that keeps to the profile. It proves nothing until its `value` has been verified.
#[non_exhaustive]
pub struct MessageSignature {
    /// How it was made.
    pub method: Method,
    /// The bytes that were signed.
    pub signed_info: Vec<u8>,
    /// The signature of those.
    pub value: Vec<u8>,
    /// The `ValueType` of the token whose key made it.
    pub token_type: String,
    /// That token.
    pub token: Vec<u8>,
    /// The text of the signed Timestamp's `Created`.
    pub created: String,
    /// Whether each part of the message has the digest that was signed.
    pub is_unaltered: bool,
}

/// The error names what is outside the profile.
pub fn read_signature(envelope: &str) -> Result<MessageSignature, String> {
    let signs = |sign| memchr::memchr_iter(sign, envelope.as_bytes()).count();
    if signs(b'<') + signs(b'=') > MAX_NODES {
        return Err(format!("a signed message may have at most {MAX_NODES} tags and attributes"));
    }
    let document = &parse(envelope)?;
    let places = Places::find(document)?;
    let child = |parent, local| only_child(document, parent, XMLDSIG, local);
    let signature = child(places.security, "Signature")?;
    let signed_info = child(signature, "SignedInfo")?;
    let prefixes = exclusive_prefixes(document, child(signed_info, "CanonicalizationMethod")?)?;
    let method = method(document, child(signed_info, "SignatureMethod")?)?;
    let ids = Ids::collect(document)?;

    let references = document.child_elements_by_name_ns(signed_info, XMLDSIG, "Reference");
    if references.len() > MAX_REFERENCES {
        return Err(format!("it has more than {MAX_REFERENCES} references"));
    }
    let (mut covered, mut is_unaltered) = (HashSet::new(), true);
    for reference in references {
        let part = ids.resolve(document.get_attribute(reference, "URI"))?;
        let is_header = [Some(places.header), Some(places.security)].contains(&document.parent(part));
        if !(part == places.body || is_header) || !covered.insert(part) {
            return Err(
                "each Reference must name the Body, a header or a part of the Security header, and only once"
                    .into(),
            );
        }
        is_unaltered &= has_its_digest(document, reference, part)?;
    }
    if let Some((name, _)) = [("Body", places.body), ("Timestamp", places.timestamp)]
        .iter()
        .find(|(_, part)| !covered.contains(part))
    {
        return Err(format!("it does not cover the message's {name}"));
    }

    let pointer = only_child(document, child(signature, "KeyInfo")?, WSSE.uri, "SecurityTokenReference")?;
    let token =
        ids.resolve(document.get_attribute(only_child(document, pointer, WSSE.uri, "Reference")?, "URI"))?;
    if !document.child_elements_by_name_ns(places.security, WSSE.uri, "BinarySecurityToken").contains(&token)
    {
        return Err("KeyInfo must refer to a BinarySecurityToken in the Security header".to_owned());
    }
    Ok(MessageSignature {
        method,
        signed_info: canonical(document, signed_info, &prefixes)?,
        value: base64(document, child(signature, "SignatureValue")?)?,
        token_type: document.get_attribute(token, "ValueType").unwrap_or_default().trim().to_owned(),
        token: base64(document, token)?,
        created: document.text_content_deep(only_child(document, places.timestamp, WSU.uri, "Created")?),
        is_unaltered,
    })
}

fn algorithm<'a>(document: &'a Document<'_>, element: NodeId) -> &'a str {
    document.get_attribute(element, "Algorithm").unwrap_or_default()
}

fn base64(document: &Document<'_>, element: NodeId) -> Result<Vec<u8>, String> {
    Base64Binary::decode(&document.text_content_deep(element))
        .ok_or_else(|| "one of its values is not base64".to_owned())
}

fn method(document: &Document<'_>, element: NodeId) -> Result<Method, String> {
    let uri = algorithm(document, element);
    if !child_elements(document, element).is_empty() {
        return Err("SignatureMethod has a parameter, such as HMACOutputLength; leave it out".to_owned());
    }
    let known = methods().into_iter().find(|(name, _)| uri.strip_prefix(METHOD_PREFIX) == Some(name));
    let refusal =
        || format!("the SignatureMethod {} is not taken; use rsa-sha256 or ecdsa-sha256", quoted(uri));
    known.map(|(_, method)| method).ok_or_else(refusal)
}

/// Checks that a `Transform` or a `CanonicalizationMethod` is exclusive canonicalisation, and gives its `PrefixList`.
fn exclusive_prefixes<'a>(document: &'a Document<'_>, element: NodeId) -> Result<Vec<&'a str>, String> {
    let uri = algorithm(document, element);
    if uri != EXCLUSIVE {
        return Err(format!(
            "the transform or canonicalisation {} is not taken; use {EXCLUSIVE}",
            quoted(uri)
        ));
    }
    let list = document.first_child_element_by_name_ns(element, EXCLUSIVE, "InclusiveNamespaces");
    let list = list.and_then(|list| document.get_attribute(list, "PrefixList")).unwrap_or_default();
    let prefixes: Vec<_> = list.split_ascii_whitespace().collect();
    if prefixes.len() > MAX_PREFIXES {
        Err(format!("a PrefixList has more than {MAX_PREFIXES} prefixes"))
    } else {
        Ok(prefixes)
    }
}

fn has_its_digest(document: &Document<'_>, reference: NodeId, part: NodeId) -> Result<bool, String> {
    let child = |parent, local| only_child(document, parent, XMLDSIG, local);
    let transforms = child(reference, "Transforms")?;
    // A foreign transform is named before their number is minded.
    for transform in child_elements(document, transforms) {
        exclusive_prefixes(document, transform)?;
    }
    let prefixes = exclusive_prefixes(document, child(transforms, "Transform")?)?;
    let uri = algorithm(document, child(reference, "DigestMethod")?);
    let refusal = || format!("the DigestMethod {} is not taken; use {}", quoted(uri), DIGESTS[0].0);
    let (_, hash) = DIGESTS.iter().find(|(known, _)| *known == uri).ok_or_else(refusal)?;
    let signed = base64(document, child(reference, "DigestValue")?)?;
    Ok(digest::digest(hash, &canonical(document, part, &prefixes)?).as_ref() == signed)
}

/// Every attribute that some software would take for an id, with its element.
struct Ids<'a>(Vec<(&'a str, NodeId)>);

impl<'a> Ids<'a> {
    /// A payload may repeat an `id` of its own, so only WS-Security's ids must all differ.
    fn collect(document: &'a Document<'_>) -> Result<Self, String> {
        let (mut ids, mut of_security) = (Vec::new(), HashSet::new());
        for node in document.descendants(document.root()) {
            let attributes = document.element(node).map_or(&[][..], |element| &element.attributes);
            for Attribute { name, value } in
                attributes.iter().filter(|it| it.name.local_name.eq_ignore_ascii_case("id"))
            {
                if name.namespace_uri.as_deref() == Some(WSU.uri) && !of_security.insert(value.trim()) {
                    return Err(repeated(value));
                }
                ids.push((value.trim(), node));
            }
        }
        Ok(Self(ids))
    }

    fn resolve(&self, uri: Option<&str>) -> Result<NodeId, String> {
        let uri = uri.unwrap_or_default();
        let outside = || format!("the reference {} is not to an id in this message", quoted(uri));
        let id = uri.strip_prefix('#').ok_or_else(outside)?;
        let mut found = self.0.iter().filter(|(own, _)| *own == id).map(|(_, node)| *node);
        let first = found.next().ok_or_else(outside)?;
        if found.any(|other| other != first) { Err(repeated(id)) } else { Ok(first) }
    }
}

fn repeated(id: &str) -> String {
    format!("the id {} is repeated", quoted(id))
}
