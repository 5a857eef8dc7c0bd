//! The configuration discovery service, through which a client learns what this bus supports.

use isbm_broker::Error;
use isbm_model::{SecurityDetails, SupportedOperations};
use isbm_wire::http::Context;

use crate::app::App;

const WSS: &str = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-";

pub(super) const NOT_ADMINISTRATOR: &str =
    "The security details are shown only to the administrator of this bus.";

/// Anyone may ask for this, since it is how a caller learns that it must be on the allow list.
pub(super) fn supported_operations(app: &App, context: &Context) -> SupportedOperations {
    let settings = app.broker.settings();
    let mut supported = SupportedOperations::default();
    supported.xml_filtering = true;
    supported.json_filtering = true;
    supported.filter_languages = isbm_broker::languages();
    supported.soap_token_schemas = vec![format!("{WSS}wssecurity-secext-1.0.xsd")];
    if app.config.takes_certificates() {
        supported.soap_token_schemas.push(format!("{WSS}x509-token-profile-1.0"));
    }
    supported.rest_authentication_schemes = vec!["Basic".to_owned(), "Bearer".to_owned()];
    if app.config.keys.kerberos.is_some() {
        supported.soap_token_schemas.push(crate::access::KERBEROS_PROFILE.to_owned());
        supported.rest_authentication_schemes.push("Negotiate".to_owned());
    }
    supported.security_level = app.reloadable().security.level;
    supported.dead_lettering = true;
    // The standard asks whether a channel can be created without tokens.
    supported.channel_creation = settings.channel_creation && !settings.token_required;
    supported.open_channel_securing = settings.secure_open_channels;
    supported.whitelist_required = app.reloadable().identities.are_required;
    supported.default_expiry = settings.default_expiry;
    // axum's `nest` does not pass on its own path with a slash after it.
    let slash = if crate::access::peer(context).is_some() { "/" } else { "" };
    supported.additional_information_url = app.root_url(context) + slash;
    supported
}

/// `None` for anyone but the administrator.
pub(super) async fn security_details(app: &App, context: &Context) -> Result<Option<SecurityDetails>, Error> {
    Ok(app.is_administrator(context).await?.then(|| app.reloadable().security.details.clone()))
}
