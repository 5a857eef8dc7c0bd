//! The headers that REST adds to the standard's bodies: `Location`, and those of safe retries.

use std::time::Duration;

use isbm_wire::http::{Context, HeaderName, HeaderValue, header};

use crate::app::App;

pub(super) fn list_extensions(context: &mut Context) {
    let extensions = HeaderValue::from_static("if-match, wait, idempotency-key, receive, send");
    context.reply_headers().insert(HeaderName::from_static("isbm-extensions"), extensions);
}

/// Sets `Location` to one of our REST paths. `path` is already percent-encoded.
pub(super) fn set_location(app: &App, context: &mut Context, path: &[&str]) {
    let prefix = app.link_prefix(context);
    let mut location = String::with_capacity(
        prefix.len() + app.base_path.len() + path.iter().map(|part| part.len()).sum::<usize>(),
    );
    location.extend([prefix, &app.base_path].iter().chain(path).copied().filter(|part| !part.is_empty()));
    if let Ok(location) = HeaderValue::try_from(location) {
        context.reply_headers().insert(header::LOCATION, location);
    }
}

/// Names a read's message for `If-Match`.
pub(super) fn set_etag(context: &mut Context, message_id: &str) {
    if let Ok(tag) = HeaderValue::try_from(["\"", message_id, "\""].concat()) {
        context.reply_headers().insert(header::ETAG, tag);
    }
}

/// The `wait` in a `Prefer` header. As HTTP requires, a preference that cannot be read is ignored.
pub(super) fn wait(prefer: Option<&str>) -> Duration {
    let preferences = prefer
        .unwrap_or_default()
        .split(',')
        .filter_map(|preference| preference.split(';').next()?.split_once('='));
    let seconds = preferences
        .filter(|(name, _)| name.trim().eq_ignore_ascii_case("wait"))
        .find_map(|(_, value)| value.trim().trim_matches('"').parse::<f64>().ok());
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds.clamp(0.0, 3600.0)).ok())
        .unwrap_or_default()
}
