//! The status page: one document with its style and script inside, so that it loads nothing and works at
//! whatever path a proxy or a user's app gives it. What anyone may see is filled in here. The rest is drawn
//! by the script, from the admin API.

use std::sync::LazyLock;

use axum::http::header;
use axum::response::{Html, IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_api::admin::rest::types::About;
use isbm_wire::http::Context;
use ring::digest;

use super::about;
use crate::app::App;

const TEMPLATE: &str = include_str!("page/page.html");
const STYLE: &str = include_str!("page/page.css");
/// The parts are joined into one JavaScript module, and each uses those before it.
const SCRIPT: &str = concat!(
    include_str!("page/dom.js"),
    include_str!("page/format.js"),
    include_str!("page/api.js"),
    include_str!("page/chart.js"),
    include_str!("page/summary.js"),
    include_str!("page/dialogs.js"),
    include_str!("page/channels.js"),
    include_str!("page/sessions.js"),
    include_str!("page/set-aside.js"),
    include_str!("page/events.js"),
    include_str!("page/try.js"),
    include_str!("page/main.js"),
);

/// Trusted Types make the browser refuse to turn any string into markup, so a name or a payload stays text.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    // A browser hashes the text with LF line ends, and a checkout on Windows may have CRLF.
    let hash = |text: &str| {
        BASE64_STANDARD.encode(digest::digest(&digest::SHA256, text.replace("\r\n", "\n").as_bytes()))
    };
    format!(
        "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; img-src data:; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
         trusted-types 'none'",
        hash(SCRIPT),
        hash(STYLE),
    )
});

pub(super) fn reply(app: &App, context: &Context) -> Response {
    let about = about::describe(app, context);
    let mut page = String::with_capacity(TEMPLATE.len() + STYLE.len() + SCRIPT.len() + (8 << 10));
    // Fill in the template in one pass, so that inserted text is never mistaken for a placeholder.
    for piece in TEMPLATE.split("{{") {
        let (placeholder, text) = piece.split_once("}}").unwrap_or(("", piece));
        match placeholder {
            "style" => page += STYLE,
            "script" => page += SCRIPT,
            "version" => page += &about.version,
            "url" => page += &escape(&about.url),
            "administrator" => page += if about.has_administrator { "named" } else { "none" },
            "base-path" => page += &escape(&app.base_path),
            "quick-start" => page += &escape(&quick_start(&about)),
            "endpoints" => page += &endpoints(&about),
            "features" => page += &features(&about),
            _ => {}
        }
        page += text;
    }
    let headers =
        [(header::CONTENT_SECURITY_POLICY, POLICY.as_str()), (header::REFERRER_POLICY, "same-origin")];
    (headers, Html(page)).into_response()
}

fn quick_start(about: &About) -> String {
    let url = about.rest_url.replace('\'', "%27");
    format!(
        r#"BUS='{url}' CHANNEL=quick-start-$$
post() {{ curl -sS "$BUS$1" -H 'Content-Type: application/json' -d "$2"; echo; }}
session() {{ post "$@" | sed 's/.*"sessionId":"\([^"]*\)".*/\1/'; }}

post /channels '{{"uri": "'$CHANNEL'", "channelType": "Publication"}}'
SUB=$(session /channels/$CHANNEL/subscription-sessions '{{"topics": ["news"]}}')
PUB=$(session /channels/$CHANNEL/publication-sessions '{{}}')
post /sessions/$PUB/publications \
  '{{"topics": ["news"], "messageContent": {{"content": {{"hello": "plant"}}}}}}'
curl -sS "$BUS/sessions/$SUB/publication"; echo
curl -sS -X DELETE "$BUS/channels/$CHANNEL"
"#
    )
}

fn endpoints(about: &About) -> String {
    let mut html = String::new();
    for group in about.endpoints.chunk_by(|a, b| a.protocol == b.protocol) {
        html.extend(["<dt>", &escape(&group[0].protocol), "</dt><dd>"]);
        for endpoint in group {
            html.extend([
                "<a href=\"",
                &escape(&endpoint.description_url),
                "\">",
                &escape(&endpoint.name),
                "</a> ",
            ]);
        }
        html += "</dd>";
    }
    html
}

fn features(about: &About) -> String {
    let rows = about.features.iter();
    rows.map(|feature| format!("<dt>{}</dt><dd>{}</dd>", escape(&feature.name), escape(&feature.value)))
        .collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
