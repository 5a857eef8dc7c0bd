//! To and from [`isbm_api::v2_1::rest::types`].
//!
//! Channels, tokens, filters and discovery convert by `From` and `TryFrom`. Messages have functions,
//! since what a body can hold depends on its [`Format`].

use isbm_api::v2_1::rest::types;
use isbm_api::wire::rest::{Format, Verbatim};

use super::field::{self, Post, from_base64, optional_text, text_or_object, to_base64};
use crate::{
    Channel, ChannelType, ChannelUri, Content, ContentForm, Fault, Filter, FilterLanguage, MediaClass,
    Message, MessageId, SecurityDetails, SupportedOperations, Token, is_xml_text,
};

/// Reads the body of a post.
pub fn read_post(message: types::Message, format: Format) -> Result<Post, Fault> {
    let content = message.message_content.ok_or_else(|| {
        Fault::parameter(r#"messageContent is missing; send "messageContent": {"content": {...}}"#)
    })?;
    Ok(Post {
        content: read_posted_content(content, format)?,
        topics: field::topics(&message.topics)?,
        expiry: field::expiry(message.expiry.as_deref())?,
        original_message_id: optional_text("originalMessageId", message.original_message_id)?,
    })
}

/// Writes the body of a post, for JSON.
pub fn write_post(post: &Post) -> types::Message {
    types::Message {
        message_content: Some(write_content(&post.content, Format::Json)),
        topics: field::topic_names(&post.topics),
        expiry: post.expiry.map(|expiry| expiry.to_string()),
        original_message_id: post.original_message_id.clone(),
        ..types::Message::default()
    }
}

/// Reads the reply to a read.
pub fn read_message(message: types::Message, format: Format) -> Result<Message, Fault> {
    let content = message.message_content.ok_or_else(|| Fault::parameter("messageContent is missing"))?;
    Ok(Message {
        id: MessageId::new(message.message_id.unwrap_or_default())?,
        content: read_content(content, format)?,
        topics: message.topics.iter().filter_map(|topic| topic.parse().ok()).collect(),
        original_message_id: message.original_message_id.filter(|id| !id.is_empty()),
    })
}

/// Writes the reply to a read, without `messageType` or `requestMessageId`.
pub fn write_message(message: &Message, format: Format) -> types::Message {
    types::Message {
        message_id: Some(message.id.as_str().to_owned()),
        message_content: Some(write_content(&message.content, format)),
        topics: field::topic_names(&message.topics),
        original_message_id: message.original_message_id.clone(),
        ..types::Message::default()
    }
}

fn is_named(given: Option<&str>, name: &str) -> bool {
    given.unwrap_or_default().trim().eq_ignore_ascii_case(name)
}

/// Reads a post's content. The reason of each fault starts with `messageContent`.
pub(super) fn read_posted_content(given: types::MessageContent, format: Format) -> Result<Content, Fault> {
    check_posted(&given)?;
    read_content(given, format)
}

/// What a server refuses and a client puts up with.
fn check_posted(given: &types::MessageContent) -> Result<(), Fault> {
    let media_type = given.media_type.as_deref().filter(|media_type| !media_type.trim().is_empty());
    let encoding = given.content_encoding.as_deref();
    let problem = if !["", "identity", "base64"].iter().any(|name| is_named(encoding, name)) {
        "messageContent.contentEncoding is not one that is read; send base64 or leave it out"
    } else if given.content.is_object() {
        if media_type.is_none_or(|media_type| MediaClass::of(media_type) == MediaClass::Json) {
            return Ok(());
        }
        "messageContent.content is an object, but mediaType is not JSON; leave mediaType out, or send a string"
    } else if !given.content.is_text() {
        "messageContent.content must be an object or a string; send other JSON as a string, with mediaType \
         application/json"
    } else if media_type.is_none() && !is_named(encoding, "base64") {
        "messageContent.mediaType is missing; a string needs one, such as text/plain or application/xml"
    } else {
        return Ok(());
    };
    Err(Fault::parameter(problem))
}

fn read_content(given: types::MessageContent, format: Format) -> Result<Content, Fault> {
    let media_type = optional_text("messageContent.mediaType", given.media_type)?;
    let media_type = media_type.as_deref().filter(|media_type| !media_type.trim().is_empty());
    let (encoding, value) = (given.content_encoding.as_deref(), given.content);
    if is_named(encoding, "base64") {
        let bytes = value.is_text().then(|| from_base64(&value.into_bytes())).flatten().ok_or_else(|| {
            Fault::parameter("messageContent.content must be a base64 string, as its contentEncoding says")
        })?;
        return Ok(Content::from_parts(ContentForm::Binary, media_type, bytes.into()));
    }
    if !["", "identity", "utf-8"].iter().any(|name| is_named(encoding, name)) {
        return Err(Fault::parameter("messageContent.contentEncoding is neither base64 nor identity"));
    }
    Ok(match format {
        Format::Xml => text_or_object(media_type, value.into_bytes()),
        Format::Json if value.is_text() => {
            Content::from_parts(ContentForm::Text, media_type, value.into_bytes())
        }
        Format::Json => {
            let media_type = media_type.unwrap_or("application/json");
            let is_object = value.is_object() && MediaClass::of(media_type) == MediaClass::Json;
            let form = if is_object { ContentForm::Json } else { ContentForm::Text };
            Content::from_parts(form, Some(media_type), value.into_bytes())
        }
    })
}

pub(super) fn write_content(content: &Content, format: Format) -> types::MessageContent {
    let mut media_type = content.media_type();
    let is_binary =
        content.is_binary() || (format == Format::Xml && !content.as_str().is_some_and(is_xml_text));
    let value = if is_binary {
        Verbatim::base64(content.to_bytes())
    } else if content.form() == ContentForm::Json && format == Format::Json {
        media_type = media_type.filter(|media_type| *media_type != "application/json");
        Verbatim::from_checked_json(content.to_bytes())
    } else {
        Verbatim::from_checked_text(content.to_bytes())
    };
    types::MessageContent {
        content: value,
        content_encoding: is_binary.then(|| "base64".to_owned()),
        media_type: media_type.map(str::to_owned),
    }
}

/// Take `security_tokens` out first: a [`Channel`] has none.
impl TryFrom<types::Channel> for Channel {
    type Error = Fault;

    fn try_from(channel: types::Channel) -> Result<Self, Fault> {
        Ok(Self {
            uri: ChannelUri::new(channel.uri)?,
            channel_type: match channel.channel_type {
                types::ChannelType::Publication => ChannelType::Publication,
                types::ChannelType::Request => ChannelType::Request,
            },
            description: optional_text("description", channel.description)?,
        })
    }
}

/// Fails for a Response channel, which ISBM 2 does not have.
impl TryFrom<&Channel> for types::Channel {
    type Error = Fault;

    fn try_from(channel: &Channel) -> Result<Self, Fault> {
        Ok(Self {
            uri: channel.uri.to_string(),
            channel_type: match channel.channel_type {
                ChannelType::Publication => types::ChannelType::Publication,
                ChannelType::Request => types::ChannelType::Request,
                ChannelType::Response => return Err(field::no_response_channels()),
            },
            description: channel.description.clone(),
            security_tokens: Vec::new(),
        })
    }
}

/// Reads every token, or none.
pub fn read_tokens(tokens: Vec<types::SecurityToken>) -> Result<Vec<Token>, Fault> {
    tokens.into_iter().map(Token::try_from).collect()
}

/// The `type` of a token whose `subject` is a Kerberos principal.
pub const KERBEROS: &str = "Kerberos";

/// The properties decide the form, since clients write anything in `type`. Only a `subject` can be of two.
impl TryFrom<types::SecurityToken> for Token {
    type Error = Fault;

    fn try_from(token: types::SecurityToken) -> Result<Self, Fault> {
        let given = |text: Option<String>| text.filter(|text| !text.is_empty());
        let is_kerberos = token.r#type.is_some_and(|name| name.eq_ignore_ascii_case(KERBEROS));
        match (
            given(token.username),
            token.password,
            given(token.token),
            given(token.subject),
            given(token.certificate),
        ) {
            (Some(username), Some(password), None, None, None) => Ok(Self::Password { username, password }),
            (None, None, Some(token), None, None) => Ok(Self::Bearer(token)),
            (None, None, None, Some(name), None) if is_kerberos => Ok(Self::Principal(name)),
            (None, None, None, Some(subject), None) => Ok(Self::JwtSubject(subject)),
            (None, None, None, None, Some(text)) => field::certificate(&text).map(Self::Certificate),
            _ => Err(Fault::parameter(
                "securityTokens holds a token of an unknown form; give it a username and a password, or just one \
                 of token, subject and certificate, or principal where the bus has Kerberos",
            )),
        }
    }
}

impl From<&Token> for types::SecurityToken {
    fn from(token: &Token) -> Self {
        let typed = |name: &str| Self { r#type: Some(name.to_owned()), ..Self::default() };
        match token.clone() {
            // The standard's own form has no `type`.
            Token::Password { username, password } => {
                Self { username: Some(username), password: Some(password), ..Self::default() }
            }
            Token::Bearer(token) => Self { token: Some(token), ..typed("Bearer") },
            Token::JwtSubject(subject) => Self { subject: Some(subject), ..typed("JWT") },
            Token::Principal(name) => Self { subject: Some(name), ..typed(KERBEROS) },
            Token::Certificate(der) => Self { certificate: Some(to_base64(&der)), ..typed("X509") },
        }
    }
}

impl From<types::FilterExpression> for Filter {
    fn from(given: types::FilterExpression) -> Self {
        let test = given.expression_string;
        let namespaces = given.namespaces.into_iter().map(|namespace| (namespace.prefix, namespace.name));
        field::filter(
            test.language,
            test.language_version,
            test.expression,
            given.applicable_media_types,
            namespaces,
        )
    }
}

impl From<&Filter> for types::FilterExpression {
    fn from(filter: &Filter) -> Self {
        let namespaces = filter.namespaces().iter().cloned();
        Self {
            applicable_media_types: filter.media_types().to_vec(),
            expression_string: types::FilterExpressionExpressionString {
                expression: filter.expression().to_owned(),
                language: filter.language().to_owned(),
                language_version: filter.language_version().map(str::to_owned),
            },
            namespaces: namespaces.map(|(prefix, name)| types::Namespace { prefix, name }).collect(),
        }
    }
}

impl From<types::SupportedOperations> for SupportedOperations {
    fn from(given: types::SupportedOperations) -> Self {
        let languages = given.supported_content_filtering_languages.content_filtering_languages.into_iter();
        let authentications = given.supported_authentications;
        let schemas = authentications.soap_supported_token_schemas.into_iter();
        let schemes = authentications.rest_supported_authentication_schemes.into_iter();
        Self {
            xml_filtering: given.is_xml_filtering_enabled,
            json_filtering: given.is_json_filtering_enabled,
            filter_languages: languages
                .map(|language| FilterLanguage {
                    name: language.language_name,
                    version: language.language_version,
                    media_types: language.applicable_media_types,
                })
                .collect(),
            soap_token_schemas: schemas.map(|schema| schema.namespace_name).collect(),
            rest_authentication_schemes: schemes.map(|scheme| scheme.scheme_name).collect(),
            security_level: given.security_level_conformance.try_into().unwrap_or(0),
            dead_lettering: given.is_dead_lettering_enabled,
            channel_creation: given.is_channel_creation_enabled,
            open_channel_securing: given.is_open_channel_securing_enabled,
            whitelist_required: given.is_whitelist_required,
            default_expiry: given.default_expiry_duration.and_then(|text| text.parse().ok()),
            additional_information_url: given.additional_information_url,
        }
    }
}

impl From<SupportedOperations> for types::SupportedOperations {
    fn from(given: SupportedOperations) -> Self {
        let languages = given.filter_languages.into_iter().map(|language| types::ContentFilteringLanguage {
            language_name: language.name,
            language_version: language.version,
            applicable_media_types: language.media_types,
        });
        let schema = |namespace_name| types::TokenSchema { namespace_name, schema_location: None };
        let scheme = |scheme_name| types::AuthenticationScheme { scheme_name, scheme_info_url: None };
        Self {
            is_xml_filtering_enabled: given.xml_filtering,
            is_json_filtering_enabled: given.json_filtering,
            supported_content_filtering_languages:
                types::SupportedOperationsSupportedContentFilteringLanguages {
                    content_filtering_languages: languages.collect(),
                },
            supported_authentications: types::SupportedOperationsSupportedAuthentications {
                soap_supported_token_schemas: given.soap_token_schemas.into_iter().map(schema).collect(),
                rest_supported_authentication_schemes: given
                    .rest_authentication_schemes
                    .into_iter()
                    .map(scheme)
                    .collect(),
            },
            security_level_conformance: given.security_level.into(),
            is_dead_lettering_enabled: given.dead_lettering,
            is_channel_creation_enabled: given.channel_creation,
            is_open_channel_securing_enabled: given.open_channel_securing,
            is_whitelist_required: given.whitelist_required,
            default_expiry_duration: given.default_expiry.map(|expiry| expiry.to_string()),
            additional_information_url: given.additional_information_url,
        }
    }
}

field::security_details!(types::SecurityDetails);
