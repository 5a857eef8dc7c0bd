//! `isbm info`.

use isbm_client::{Client, ErrorKind, Revision, SecurityDetails, SupportedOperations};
use serde_json::{Value, json};

use super::connection::Connection;
use super::failure::Result;
use super::print;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
}

/// The key in JSON, the label for people, and the value.
type Fact = (&'static str, &'static str, Value);

pub async fn run(Args { connection }: Args) -> Result<()> {
    let client = connection.connect().await?;
    let mut facts = vec![
        ("binding", "binding", json!(client.binding().to_string())),
        ("revision", "revision", json!(client.revision().to_string())),
    ];
    if client.revision() == Revision::V1_0 {
        print::note("the provider answers; ws-ISBM 1.0 has no discovery to say more");
    } else {
        facts.extend(features(client.supported_operations().await?));
        facts.extend(details(&client).await?.into_iter().flat_map(security));
    }
    if connection.json {
        return print::line(facts.into_iter().map(|(key, _, value)| (key, value)).collect::<Value>());
    }
    facts.iter().try_for_each(|(_, label, value)| {
        print::line(format_args!("{label:26}{}", print::one_line(in_words(value))))
    })
}

async fn details(client: &Client) -> Result<Option<SecurityDetails>> {
    match client.security_details().await {
        Err(error) if matches!(error.kind(), ErrorKind::Fault(_) | ErrorKind::Refused) => {
            print::note("security details need the administrator's credentials in --user");
            Ok(None)
        }
        result => Ok(Some(result?)),
    }
}

fn features(supported: SupportedOperations) -> [Fact; 12] {
    let languages = supported.filter_languages.into_iter().map(|language| match language.version {
        Some(version) => format!("{} {version}", language.name),
        None => language.name,
    });
    let expiry =
        supported.default_expiry.filter(|expiry| !expiry.is_negative()).map(|expiry| expiry.to_string());
    [
        ("securityLevel", "security level", json!(supported.security_level)),
        ("xmlFiltering", "XML filters", json!(supported.xml_filtering)),
        ("jsonFiltering", "JSON filters", json!(supported.json_filtering)),
        ("filterLanguages", "filter languages", languages.collect()),
        ("restAuthentication", "REST authentication", json!(supported.rest_authentication_schemes)),
        ("soapTokenSchemas", "SOAP tokens", json!(supported.soap_token_schemas)),
        ("deadLettering", "dead lettering", json!(supported.dead_lettering)),
        ("channelCreation", "channel creation", json!(supported.channel_creation)),
        ("openChannelSecuring", "locking open channels", json!(supported.open_channel_securing)),
        ("whitelistRequired", "listed callers only", json!(supported.whitelist_required)),
        ("defaultExpiry", "default expiry", json!(expiry)),
        ("additionalInformationUrl", "more information", json!(supported.additional_information_url)),
    ]
}

fn security(details: SecurityDetails) -> [Fact; 7] {
    [
        ("tls", "TLS", json!(details.tls)),
        ("tokenRequired", "token on every channel", json!(details.token_required)),
        ("tokenEncryption", "tokens encrypted", json!(details.token_encryption)),
        ("certificateRequired", "client certificates", json!(details.certificate_required)),
        ("roleBasedAccess", "roles", json!(details.role_based_access)),
        ("keyManagementService", "key manager", json!(details.key_management_service)),
        ("messageEncryption", "messages encrypted", json!(details.message_encryption)),
    ]
}

fn in_words(value: &Value) -> String {
    match value {
        Value::Null => "none".to_owned(),
        Value::Bool(on) => (if *on { "yes" } else { "no" }).to_owned(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(in_words).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}
