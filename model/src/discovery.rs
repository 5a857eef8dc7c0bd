//! What a provider says of itself.

use crate::Expiry;

/// The features of one running provider.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SupportedOperations {
    /// Whether it filters XML content.
    pub xml_filtering: bool,
    /// Whether it filters JSON content.
    pub json_filtering: bool,
    /// The languages that filters can be written in.
    pub filter_languages: Vec<FilterLanguage>,
    /// The namespaces of the tokens that it takes over SOAP.
    pub soap_token_schemas: Vec<String>,
    /// The HTTP authentication schemes that it takes over REST.
    pub rest_authentication_schemes: Vec<String>,
    /// Which of the standard's security levels it meets, from 1 to 4.
    pub security_level: u8,
    /// Whether a response to an expired request is still delivered.
    pub dead_lettering: bool,
    /// Whether applications may create channels without tokens.
    pub channel_creation: bool,
    /// Whether a token may be added to a channel that has none.
    pub open_channel_securing: bool,
    /// Whether it answers only the callers on a list.
    pub whitelist_required: bool,
    /// The expiry of a message that is posted without one.
    pub default_expiry: Option<Expiry>,
    /// Where people can read more about it.
    pub additional_information_url: String,
}

/// A language that a provider evaluates filters in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FilterLanguage {
    /// Its name, such as `XPath`.
    pub name: String,
    /// Its version, if the provider names one.
    pub version: Option<String>,
    /// The media types that it can test.
    pub media_types: Vec<String>,
}

/// The security measures of one running provider.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SecurityDetails {
    /// Whether connections use TLS.
    pub tls: bool,
    /// Whether every channel must have a token.
    pub token_required: bool,
    /// Whether tokens are stored encrypted.
    pub token_encryption: bool,
    /// Whether callers must show a certificate.
    pub certificate_required: bool,
    /// Whether roles decide what a caller may do.
    pub role_based_access: bool,
    /// Whether keys are held by a separate key manager.
    pub key_management_service: bool,
    /// Whether messages are stored encrypted.
    pub message_encryption: bool,
}
