//! The public facts about the server: its version, endpoints and features.

use isbm_api::admin::rest::types::{About, Endpoint, Feature};
use isbm_wire::http::Context;

use crate::app::App;

/// The SOAP services that every revision has.
const SERVICES: [&str; 5] =
    ["ChannelManagement", "ProviderPublication", "ConsumerPublication", "ProviderRequest", "ConsumerRequest"];

pub(super) fn describe(app: &App, context: &Context) -> About {
    let url = app.root_url(context);
    About {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        rest_url: format!("{url}{}", app.base_path),
        endpoints: endpoints(&url, &app.base_path),
        features: features(app),
        has_administrator: has_administrator(app),
        caller_administers: false,
        url,
    }
}

pub(super) fn has_administrator(app: &App) -> bool {
    app.reloadable().identities.include_administrator()
}

fn endpoints(url: &str, base_path: &str) -> Vec<Endpoint> {
    let endpoint = |protocol: &str, name: &str, path: String| Endpoint {
        protocol: protocol.to_owned(),
        name: name.to_owned(),
        description_url: format!("{url}{path}"),
    };
    let mut all = vec![endpoint("ISBM 2.0 and 2.1, REST", "OpenAPI", format!("{base_path}/api"))];
    all.push(endpoint("Batches and leases", "OpenAPI", format!("{base_path}/api/batches")));
    for name in SERVICES.into_iter().chain(["ConfigurationDiscovery"]) {
        all.push(endpoint("ISBM 2.0 and 2.1, SOAP", name, format!("/{name}Service?wsdl")));
    }
    all.extend(SERVICES.map(|name| endpoint("ws-ISBM 1.0", name, format!("/{name}Service?wsdl=1.0"))));
    all.extend(SERVICES.map(|name| endpoint("ISBM 1.0 RC6", name, format!("/ISBM{name}Service?wsdl"))));
    all.push(endpoint("WS-BaseNotification 1.3", "CreatePullPoint", "/wsn/pull-points?wsdl".to_owned()));
    all.push(endpoint("Administration", "OpenAPI", format!("{}/api", super::PREFIX)));
    all.push(endpoint("Administration", "Extensions", format!("{}/api/extensions", super::PREFIX)));
    all
}

fn features(app: &App) -> Vec<Feature> {
    let settings = app.broker.settings();
    let mut languages: Vec<_> = isbm_broker::languages().into_iter().map(|language| language.name).collect();
    languages.dedup();
    let certificates = if app.config.keys.tls_client_ca.is_some() { ", client certificate" } else { "" };
    let creation = match (settings.channel_creation, settings.token_required) {
        (false, _) => "By the operator only",
        (true, true) => "Allowed, with a token",
        (true, false) => "Allowed",
    };
    let callers = if app.reloadable().identities.are_required { "Listed ones only" } else { "Anyone" };
    [
        ("Content", "XML, JSON, text, binary".to_owned()),
        ("Filters", languages.join(", ")),
        ("Credentials", format!("Basic, Bearer, UsernameToken{certificates}")),
        ("Security level", app.reloadable().security.level.to_string()),
        ("Callers", callers.to_owned()),
        ("Creating channels", creation.to_owned()),
        ("Default expiry", settings.default_expiry.map_or("None".to_owned(), |expiry| expiry.to_string())),
        ("REST extensions", "If-Match, Prefer: wait, Idempotency-Key, receive, send".to_owned()),
    ]
    .map(|(name, value)| Feature { name: name.to_owned(), value })
    .into()
}
