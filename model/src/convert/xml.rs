//! What every SOAP protocol shares: tokens, expiry, and content where only XML is carried.

use isbm_api::v2_1::soap::types::MessageContent;
use isbm_api::wire::http::Credentials;
use isbm_api::wire::soap::{read_username_token, username_token};
use isbm_api::wire::xml::{Attribute, Element, Fragment, Namespace, QName, Slot, Text};
use isbm_api::wire::xsd::{self, AnyType};

use super::field::{certificate, from_base64, to_base64};
use super::soap::{inline, of_fragment, opaque};
use crate::{Content, Expiry, Fault, Token};

const WSSE: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
const BASE64: &str =
    "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-soap-message-security-1.0#Base64Binary";

/// The `ValueType`s of a `wsse:BinarySecurityToken`.
const X509: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-x509-token-profile-1.0#X509v3";
const BEARER: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT_SUBJECT: &str = "urn:isbm:token:jwt-subject";
const PRINCIPAL: &str = "urn:isbm:token:kerberos-principal";

/// Holds content that is not XML. The schema has this element only inside others, so none is generated.
const WRAPPER: Element<MessageContent> =
    Element::new(&Slot::named(&Namespace::new("isbm", "http://www.openoandm.org/isbm/"), "MessageContent"));

fn bad_token(cause: impl std::fmt::Display) -> Fault {
    Fault::parameter(format!("SecurityToken: {cause}"))
}

/// Reads a `wsse:UsernameToken` or a `wsse:BinarySecurityToken` that is being assigned to a channel.
pub fn read_token(element: &Fragment) -> Result<Token, Fault> {
    match read_username_token(element).map_err(bad_token)? {
        Some(Credentials::Password { username, password }) if !username.is_empty() => {
            return Ok(Token::Password { username, password });
        }
        Some(_) => return Err(bad_token("a UsernameToken needs a Username, and its Password as text")),
        None if element.name().is(WSSE, "BinarySecurityToken") => {}
        None => {
            return Err(bad_token(
                "its form is unknown; send a wsse:UsernameToken or a wsse:BinarySecurityToken",
            ));
        }
    }
    let AnyType { attributes, text, .. } = element.content().map_err(bad_token)?;
    let text: String = text.pieces().map(|(_, piece)| piece).collect();
    let decoded = || {
        let value = from_base64(text.as_bytes()).and_then(|bytes| String::from_utf8(bytes).ok());
        value
            .filter(|value| !value.is_empty())
            .ok_or_else(|| bad_token("a BinarySecurityToken must hold UTF-8 in base64"))
    };
    match attributes
        .iter()
        .find(|attribute| attribute.name().local() == "ValueType")
        .map(|found| found.value().trim())
    {
        Some(X509) => certificate(&text).map(Token::Certificate),
        Some(BEARER) => decoded().map(Token::Bearer),
        Some(JWT_SUBJECT) => decoded().map(Token::JwtSubject),
        Some(PRINCIPAL) => decoded().map(Token::Principal),
        _ => Err(bad_token(format_args!(
            "its ValueType must be {X509}, {BEARER}, {JWT_SUBJECT} or {PRINCIPAL}"
        ))),
    }
}

/// Writes a token as [`read_token`] reads it.
pub fn write_token(token: &Token) -> Result<Fragment, Fault> {
    let (value_type, bytes) = match token {
        Token::Password { username, password } => {
            return username_token(&Credentials::password(username, password)).map_err(bad_token);
        }
        Token::Bearer(token) => (BEARER, token.as_bytes()),
        Token::JwtSubject(subject) => (JWT_SUBJECT, subject.as_bytes()),
        Token::Principal(name) => (PRINCIPAL, name.as_bytes()),
        Token::Certificate(der) => (X509, der.as_slice()),
    };
    let attributes = [("ValueType", value_type), ("EncodingType", BASE64)];
    let attributes = attributes.map(|(name, value)| Attribute::new(QName::new("", name), value)).into();
    let content = AnyType { attributes, text: Text::new(&to_base64(bytes)), children: Vec::new() };
    Fragment::new(&QName::new(WSSE, "BinarySecurityToken"), &content).map_err(bad_token)
}

/// Reads an `Expiry` element.
pub fn read_expiry(duration: Option<&xsd::Duration>) -> Result<Option<Expiry>, Fault> {
    super::expiry(duration.map(xsd::Duration::as_str))
}

/// Writes an `Expiry` element.
pub fn write_expiry(expiry: Option<Expiry>) -> Option<xsd::Duration> {
    expiry?.to_string().parse().ok()
}

/// Content for a protocol that carries only XML. Anything else is wrapped in ISBM 2's `MessageContent`.
pub fn write_payload(content: &Content) -> Result<Fragment, Fault> {
    inline(content).map_or_else(|| wrap(&opaque(content)), Ok)
}

/// Wraps even XML, for a place where the schema does not allow its element.
pub fn wrap_payload(content: &Content) -> Result<Fragment, Fault> {
    wrap(&content.into())
}

fn wrap(content: &MessageContent) -> Result<Fragment, Fault> {
    WRAPPER.encode(content).map_err(|error| Fault::parameter(format!("MessageContent: {error}")))
}

/// Undoes [`write_payload`].
pub fn read_payload(element: Fragment) -> Content {
    match WRAPPER.matches(&element).then(|| WRAPPER.decode(&element)) {
        Some(Ok(wrapped @ (MessageContent::StringContent(_) | MessageContent::BinaryContent(_)))) => {
            wrapped.into()
        }
        _ => of_fragment(element),
    }
}

/// The conversions that 1.0 and 2.1 have in common, for a module of generated types.
macro_rules! channels_and_tokens {
    ($types:ident) => {
        impl From<$types::ChannelType> for $crate::ChannelType {
            fn from(given: $types::ChannelType) -> Self {
                match given {
                    $types::ChannelType::Publication => Self::Publication,
                    $types::ChannelType::Request => Self::Request,
                }
            }
        }

        impl TryFrom<$types::Channel> for $crate::Channel {
            type Error = Fault;

            fn try_from(given: $types::Channel) -> Result<Self, Fault> {
                Ok(Self {
                    uri: given.channel_uri.parse()?,
                    channel_type: given.channel_type.into(),
                    description: given.channel_description.filter(|text| !text.is_empty()),
                })
            }
        }

        /// Fails for a Response channel, which only RC6 has.
        impl TryFrom<&$crate::Channel> for $types::Channel {
            type Error = Fault;

            fn try_from(channel: &$crate::Channel) -> Result<Self, Fault> {
                Ok(Self {
                    channel_uri: channel.uri.to_string(),
                    channel_type: match channel.channel_type {
                        $crate::ChannelType::Publication => $types::ChannelType::Publication,
                        $crate::ChannelType::Request => $types::ChannelType::Request,
                        $crate::ChannelType::Response => {
                            return Err($crate::convert::field::no_response_channels());
                        }
                    },
                    channel_description: channel.description.clone(),
                })
            }
        }

        /// Reads every token, or none.
        pub fn read_tokens(tokens: &[$types::SecurityToken]) -> Result<Vec<$crate::Token>, Fault> {
            tokens.iter().map(|token| $crate::convert::xml::read_token(&token.any)).collect()
        }

        /// Writes every token, or none.
        pub fn write_tokens(tokens: &[$crate::Token]) -> Result<Vec<$types::SecurityToken>, Fault> {
            let write = |token| Ok($types::SecurityToken { any: $crate::convert::xml::write_token(token)? });
            tokens.iter().map(write).collect()
        }
    };
}
pub(super) use channels_and_tokens;
