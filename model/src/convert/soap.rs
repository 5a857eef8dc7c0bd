//! To and from [`isbm_api::v2_1::soap::types`].
//!
//! Everything converts by `From` and `TryFrom`. What the older protocols need too is in [`super::xml`].

use isbm_api::v2_1::soap::types;
use isbm_api::wire::xml::{Fragment, can_hold};
use isbm_api::wire::xsd;

use super::field::{self, text_or_object};
use crate::{
    Content, ContentForm, Fault, Filter, FilterLanguage, MediaClass, SecurityDetails, SupportedOperations,
};

/// XML that is nested deeper goes as a string. With its envelope, this is within libxml2's limit of 256.
const INLINE_DEPTH: usize = 240;

super::xml::channels_and_tokens!(types);

/// The content as an element, if it is XML that can stand inside an envelope. SOAP forbids a DOCTYPE and
/// processing instructions there, and clients such as WCF fail on the whole reply when they meet one.
pub(super) fn inline(content: &Content) -> Option<Fragment> {
    let depth = match content.form() {
        ContentForm::Xml => usize::MAX,
        ContentForm::Text | ContentForm::QuotedXml if content.is_xml() => INLINE_DEPTH,
        _ => return None,
    };
    Fragment::parse_within(content.as_str()?, depth).ok().filter(|xml| !xml.has_processing_instruction())
}

pub(super) fn of_fragment(fragment: Fragment) -> Content {
    Content::from_parts(ContentForm::Xml, None, exact(fragment.into_string()))
}

/// Without spare capacity, since it may be queued for a long time.
fn exact(text: String) -> bytes::Bytes {
    text.into_bytes().into_boxed_slice().into()
}

/// A string, or bytes where XML cannot hold its characters.
pub(super) fn opaque(content: &Content) -> types::MessageContent {
    let media_type = content.media_type().map(str::to_owned);
    match if content.is_binary() { None } else { content.as_str().filter(|text| can_hold(text)) } {
        Some(text) => types::MessageContent::StringContent(types::StringContent {
            content: text.to_owned(),
            media_type: media_type.unwrap_or_default(),
        }),
        None => types::MessageContent::BinaryContent(types::BinaryContent {
            content: content.to_bytes().into(),
            media_type,
        }),
    }
}

/// What a client posts. It differs from a reply in that XML of any type but `application/xml` goes as a
/// string, since `XMLContent` has no place for the type.
pub fn write_posted(content: &Content) -> types::MessageContent {
    if content.media_type() == Some("application/xml") { content.into() } else { opaque(content) }
}

impl From<&Content> for types::MessageContent {
    fn from(content: &Content) -> Self {
        let element = if content.form() == ContentForm::QuotedXml { None } else { inline(content) };
        element.map_or_else(|| opaque(content), |any| Self::XmlContent(types::XmlContent { any }))
    }
}

impl From<types::MessageContent> for Content {
    fn from(given: types::MessageContent) -> Self {
        fn named(media_type: &str) -> Option<&str> {
            Some(media_type).filter(|text| !text.trim().is_empty())
        }
        match given {
            types::MessageContent::XmlContent(xml) => of_fragment(xml.any),
            types::MessageContent::StringContent(text) => match named(&text.media_type) {
                Some(xml) if MediaClass::of(xml) == MediaClass::Xml => {
                    Self::from_parts(ContentForm::QuotedXml, Some(xml), exact(text.content))
                }
                other => text_or_object(other, exact(text.content)),
            },
            types::MessageContent::BinaryContent(bytes) => Self::from_parts(
                ContentForm::Binary,
                bytes.media_type.as_deref().and_then(named),
                bytes.content.0,
            ),
        }
    }
}

impl From<types::FilterExpression> for Filter {
    fn from(given: types::FilterExpression) -> Self {
        let (test, media_types) = (given.expression_string, given.applicable_media_types.unwrap_or_default());
        let namespaces =
            given.namespace.into_iter().map(|bound| (bound.namespace_prefix, bound.namespace_name));
        field::filter(test.language, test.language_version, test.value, media_types, namespaces)
    }
}

impl From<&Filter> for types::FilterExpression {
    fn from(filter: &Filter) -> Self {
        // A list in XML is split at spaces, so parameters cannot stay. Providers ignore them anyway.
        let essence =
            |media_type: &String| media_type.split(';').next().unwrap_or_default().trim().to_owned();
        let media_types: Vec<_> = filter.media_types().iter().map(essence).collect();
        let bound =
            |(namespace_prefix, namespace_name)| types::Namespace { namespace_prefix, namespace_name };
        Self {
            expression_string: types::ExpressionString {
                value: filter.expression().to_owned(),
                language: filter.language().to_owned(),
                language_version: filter.language_version().map(str::to_owned),
            },
            namespace: filter.namespaces().iter().cloned().map(bound).collect(),
            applicable_media_types: Some(media_types).filter(|media_types| !media_types.is_empty()),
        }
    }
}

impl From<types::SupportedOperations> for SupportedOperations {
    fn from(given: types::SupportedOperations) -> Self {
        let languages = given.supported_content_filtering_languages.content_filtering_language.into_iter();
        let authentications = given.supported_authentications;
        let schemas =
            authentications.soap_supported_token_schemas.into_iter().flat_map(|list| list.token_schema);
        let schemes = authentications.rest_supported_authentication_schemes.into_iter();
        Self {
            xml_filtering: given.is_xml_filtering_enabled,
            json_filtering: given.is_json_filtering_enabled,
            filter_languages: languages
                .map(|language| FilterLanguage {
                    name: language.value,
                    version: language.language_version,
                    media_types: language.applicable_media_types,
                })
                .collect(),
            soap_token_schemas: schemas.map(|schema| schema.namespace_name.value).collect(),
            rest_authentication_schemes: (schemes.flat_map(|list| list.authentication_scheme))
                .map(|scheme| scheme.scheme_name.value)
                .collect(),
            security_level: given.security_level_conformance.try_into().unwrap_or(0),
            dead_lettering: given.is_dead_lettering_enabled,
            channel_creation: given.is_channel_creation_enabled,
            open_channel_securing: given.is_open_channel_securing_enabled,
            whitelist_required: given.is_whitelist_required,
            default_expiry: given
                .default_expiry_duration
                .value()
                .and_then(|duration| duration.as_str().parse().ok()),
            additional_information_url: given.additional_information_url,
        }
    }
}

impl From<SupportedOperations> for types::SupportedOperations {
    fn from(given: SupportedOperations) -> Self {
        let languages = given.filter_languages.into_iter().map(|language| types::ContentFilteringLanguage {
            value: language.name,
            language_version: language.version,
            applicable_media_types: language.media_types,
        });
        let schema = |name| types::TokenSchema { namespace_name: types::NamespaceName::new(name) };
        let scheme = |name| types::AuthenticationScheme { scheme_name: types::SchemeName::new(name) };
        let token_schema: Vec<_> = given.soap_token_schemas.into_iter().map(schema).collect();
        let authentication_scheme: Vec<_> =
            given.rest_authentication_schemes.into_iter().map(scheme).collect();
        Self {
            is_xml_filtering_enabled: given.xml_filtering,
            is_json_filtering_enabled: given.json_filtering,
            supported_content_filtering_languages: types::SupportedContentFilteringLanguages {
                content_filtering_language: languages.collect(),
            },
            supported_authentications: types::SupportedAuthentications {
                soap_supported_token_schemas: (!token_schema.is_empty())
                    .then_some(types::SoapSupportedTokenSchemas { token_schema }),
                rest_supported_authentication_schemes: (!authentication_scheme.is_empty())
                    .then_some(types::RestSupportedAuthenticationSchemes { authentication_scheme }),
            },
            security_level_conformance: given.security_level.into(),
            is_dead_lettering_enabled: given.dead_lettering,
            is_channel_creation_enabled: given.channel_creation,
            is_open_channel_securing_enabled: given.open_channel_securing,
            is_whitelist_required: given.whitelist_required,
            default_expiry_duration: xsd::Nillable::from(super::xml::write_expiry(given.default_expiry)),
            additional_information_url: given.additional_information_url,
        }
    }
}

field::security_details!(types::SecurityDetails);
