//! The fields that every binding spells alike.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use bytes::Bytes;
use serde::de::IgnoredAny;

use crate::{Content, ContentForm, Expiry, Fault, Filter, Topic, is_xml_text};

/// What a post carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Post {
    /// The payload.
    pub content: Content,
    /// One or more for a publication, one for a request, none for a response.
    pub topics: Vec<Topic>,
    /// How long it lives.
    pub expiry: Option<Expiry>,
    /// For a forwarded message, its id where it was first posted.
    pub original_message_id: Option<String>,
}

/// Checks each topic.
pub fn topics(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<Topic>, Fault> {
    names.into_iter().map(Topic::new).collect()
}

#[cfg(feature = "rest")]
pub(super) fn topic_names(topics: &[Topic]) -> Vec<String> {
    topics.iter().map(|topic| topic.as_str().to_owned()).collect()
}

/// Reads an expiry. A blank one is absent.
pub fn expiry(text: Option<&str>) -> Result<Option<Expiry>, Fault> {
    text.filter(|text| !text.trim().is_empty()).map(str::parse).transpose()
}

/// Reads text that is given back later, perhaps over SOAP. An empty one is absent.
pub fn optional_text(field: &str, text: Option<String>) -> Result<Option<String>, Fault> {
    match text {
        Some(text) if !is_xml_text(&text) => {
            Err(Fault::parameter(format!("{field} holds a control character; remove it")))
        }
        text => Ok(text.filter(|text| !text.is_empty())),
    }
}

/// The DER of the first certificate in PEM text, or of one in bare base64.
pub fn certificate(text: &str) -> Result<Vec<u8>, Fault> {
    let body = match text.split_once("-----BEGIN CERTIFICATE-----") {
        Some((_, rest)) => rest.split("-----").next().unwrap_or_default(),
        None => text,
    };
    // DER starts with a SEQUENCE.
    from_base64(body.as_bytes())
        .filter(|der| der.first() == Some(&0x30))
        .ok_or_else(|| Fault::parameter("a token's certificate must be X.509, as PEM or as DER in base64"))
}

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub(super) fn to_base64(bytes: &[u8]) -> String {
    BASE64.encode(bytes)
}

/// Allows line breaks, as MIME encoders write them.
pub(super) fn from_base64(text: &[u8]) -> Option<Vec<u8>> {
    let unbroken = || text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect::<Vec<_>>();
    BASE64.decode(text).or_else(|_| BASE64.decode(unbroken())).ok()
}

/// Text from a binding that has no objects. A JSON object typed `application/json` is one.
pub(super) fn text_or_object(media_type: Option<&str>, text: Bytes) -> Content {
    let essence = media_type.and_then(|media_type| media_type.split(';').next()).unwrap_or_default();
    let is_object = essence.trim().eq_ignore_ascii_case("application/json")
        && text.trim_ascii_start().starts_with(b"{")
        && serde_json::from_slice::<IgnoredAny>(&text).is_ok();
    Content::from_parts(if is_object { ContentForm::Json } else { ContentForm::Text }, media_type, text)
}

pub(super) fn filter(
    language: String,
    version: Option<String>,
    expression: String,
    media_types: Vec<String>,
    namespaces: impl IntoIterator<Item = (String, String)>,
) -> Filter {
    let media_types = media_types.into_iter().filter(|media_type| !media_type.trim().is_empty());
    let filter = Filter::new(language, expression).for_media_types(media_types);
    let filter = version.into_iter().filter(|version| !version.is_empty()).fold(filter, Filter::version);
    namespaces.into_iter().fold(filter, |filter, (prefix, name)| filter.namespace(prefix, name))
}

pub(super) fn no_response_channels() -> Fault {
    Fault::parameter("ChannelType Response exists only in ISBM 1.0 RC6; use Publication or Request")
}

/// Both conversions, for a generated type whose fields have the standard's names.
macro_rules! security_details {
    ($wire:ty) => {
        $crate::convert::field::security_details! {
            $wire;
            tls = is_tls_enabled,
            token_required = is_security_token_required,
            token_encryption = is_security_token_encryption_enabled,
            certificate_required = is_certificate_required,
            role_based_access = is_rbac_enabled,
            key_management_service = is_key_management_service_enabled,
            message_encryption = is_end_to_end_message_encryption_enabled
        }
    };
    ($wire:ty; $($ours:ident = $theirs:ident),*) => {
        impl From<$wire> for SecurityDetails {
            fn from(given: $wire) -> Self {
                Self { $($ours: given.$theirs),* }
            }
        }

        impl From<SecurityDetails> for $wire {
            fn from(given: SecurityDetails) -> Self {
                Self { $($theirs: given.$ours),* }
            }
        }
    };
}
pub(super) use security_details;
