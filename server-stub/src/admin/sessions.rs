//! Finds, sorts and describes sessions for the operator. A session's id is a secret, so it is shown by a
//! handle.

use std::cmp::Reverse;

use base64::prelude::{BASE64_STANDARD, Engine};
use isbm_api::admin::rest::administration::ListSessionsRequest;
use isbm_api::admin::rest::types::{self, SessionOrder, SessionState};
use isbm_broker::{Delivery, Id, Interest, Millis, PatternStep, SessionKind, SessionStatus, TopicPattern};

use super::snapshot::{StatusSnapshot, is_stuck, seconds_between};

const SHOWN_BYTES: usize = 64 << 10;

pub(super) type Entry = (SessionStatus, SessionState);

/// Compares the digits first, to avoid hashing the id of every session.
fn handle_starts_with(id: Id, text: &str) -> bool {
    match text.split_once('.') {
        Some((digits, _)) => id.short() == digits && id.handle().starts_with(text),
        None => id.short().starts_with(text),
    }
}

pub(super) fn find<'a>(snapshot: &'a StatusSnapshot, wanted: &str) -> Option<&'a Entry> {
    let mut near = snapshot.sessions.iter().filter(|(status, _)| handle_starts_with(status.id(), wanted));
    near.find(|(status, _)| status.id().handle() == wanted)
}

/// The sessions that the request asks for, in the order that it asks for. Ties stay oldest first, so that
/// pages are stable.
pub(super) fn select<'a>(snapshot: &'a StatusSnapshot, request: &ListSessionsRequest) -> Vec<&'a Entry> {
    let search = request.search.as_deref().unwrap_or_default().trim().to_lowercase();
    let matches_search = |text: &str| text.to_lowercase().contains(&search);
    let is_wanted = |(status, state): &&Entry| {
        let channel = status.channel.as_ref().map(|uri| uri.as_str());
        request.stuck.is_none_or(|stuck| stuck == is_stuck(*state))
            && request.channel.as_deref().is_none_or(|wanted| channel == Some(wanted))
            && request.under.as_deref().is_none_or(|branch| channel.is_some_and(|uri| is_under(uri, branch)))
            && (search.is_empty()
                || handle_starts_with(status.id(), &search)
                || channel.is_some_and(matches_search)
                || status.spec().interest.named().iter().any(|topic| matches_search(topic.as_str())))
    };
    let mut entries: Vec<_> = snapshot.sessions.iter().filter(is_wanted).collect();
    let oldest = |status: &SessionStatus| status.oldest_posted_at.unwrap_or(Millis::MAX);
    match request.order.unwrap_or(SessionOrder::Attention) {
        // Stuck sessions come first, then those with set-aside messages, then those that have dropped some.
        // Only the stuck are sorted by depth. The depth of the others changes every second, and their rows
        // would keep moving.
        SessionOrder::Attention => entries.sort_by_key(|(status, state)| {
            let stuck = is_stuck(*state).then_some((*state as u8, status.depth));
            Reverse((stuck, status.set_aside > 0, status.dropped > 0))
        }),
        SessionOrder::Depth => entries.sort_by_key(|(status, _)| Reverse(status.depth)),
        SessionOrder::Age => entries.sort_by_key(|(status, _)| oldest(status)),
        SessionOrder::Idle => entries.sort_by_key(|(status, _)| status.last_active),
        SessionOrder::Channel => entries.sort_by(|(a, _), (b, _)| a.channel.cmp(&b.channel)),
    }
    entries
}

fn is_under(uri: &str, branch: &str) -> bool {
    const SEPARATORS: [char; 3] = ['/', '\\', ':'];
    uri.strip_prefix(branch)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with(SEPARATORS) || branch.ends_with(SEPARATORS))
}

pub(super) fn describe((status, state): &Entry, now: Millis) -> types::Session {
    let (spec, since) = (status.spec(), |time| seconds_between(time, now));
    let filter = |filter: &isbm_model::Filter| types::Filter {
        language: filter.language().to_owned(),
        expression: filter.expression().to_owned(),
    };
    let listener = spec.listener.as_ref().or(spec.expiration_listener.as_ref()).map(|url| types::Listener {
        origin: origin(url),
        pending_callbacks: status.pending_callbacks,
        failures: status.failing.as_ref().map_or(0, |health| health.failures),
        failing_seconds: status.failing.as_ref().map(|health| since(health.since)),
        error: status.failing.as_ref().map(|health| health.error.clone()),
    });
    types::Session {
        handle: status.id().handle(),
        channel: status.channel.as_ref().map(ToString::to_string),
        kind: kind(spec.kind),
        state: *state,
        stuck: is_stuck(*state),
        topics: if spec.kind == SessionKind::Journal {
            vec!["(journal)".to_owned()]
        } else {
            topics(&spec.interest)
        },
        filters: spec.filters.iter().map(filter).collect(),
        depth: status.depth,
        oldest_age_seconds: status.oldest_posted_at.map(since),
        open_seconds: since(status.opened_at()),
        idle_seconds: since(status.last_active),
        listener,
    }
}

/// The scheme, host and port of a listener. The only listener without a host is one of our own pull points.
fn origin(listener: &str) -> String {
    let origin = url::Url::parse(listener).map(|url| url.origin()).ok().filter(url::Origin::is_tuple);
    origin.map_or_else(|| "a pull point on this bus".to_owned(), |origin| origin.ascii_serialization())
}

/// Describes what a session subscribes to. Patterns are written as in WS-Topics, with namespaces in place of
/// prefixes.
fn topics(interest: &Interest) -> Vec<String> {
    let braced = |namespace: &Option<String>| {
        namespace
            .as_ref()
            .filter(|name| !name.is_empty())
            .map(|name| format!("{{{name}}}"))
            .unwrap_or_default()
    };
    let spell = |pattern: &TopicPattern| {
        let steps = pattern.steps.iter().map(|step| match step {
            PatternStep::Named { namespace, name } => braced(namespace) + name,
            PatternStep::Any => "*".to_owned(),
            PatternStep::Descend => String::new(),
        });
        let before = if pattern.steps.first() == Some(&PatternStep::Descend) { "/" } else { "" };
        let after = if pattern.steps.last() == Some(&PatternStep::Descend) { "/." } else { "" };
        format!("{}{before}{}{after}", braced(&pattern.namespace), steps.collect::<Vec<_>>().join("/"))
    };
    match interest {
        Interest::Topics(topics) => topics.iter().map(ToString::to_string).collect(),
        Interest::Everything => vec!["//*".to_owned()],
        Interest::Patterns(lists) => {
            lists.iter().map(|list| list.iter().map(spell).collect::<Vec<_>>().join("|")).collect()
        }
    }
}

fn kind(kind: SessionKind) -> types::SessionKind {
    match kind {
        SessionKind::Publication => types::SessionKind::Publication,
        // The API's list of kinds cannot grow, so a journal is told by its topics.
        SessionKind::Subscription | SessionKind::Journal => types::SessionKind::Subscription,
        SessionKind::ProviderRequest => types::SessionKind::ProviderRequest,
        SessionKind::ConsumerRequest => types::SessionKind::ConsumerRequest,
        SessionKind::PostRequest => types::SessionKind::PostRequest,
        SessionKind::PostResponse => types::SessionKind::PostResponse,
        SessionKind::ReadResponse => types::SessionKind::ReadResponse,
    }
}

pub(super) fn describe_head(delivery: Delivery, now: Millis) -> types::Head {
    let message = delivery.message;
    let bytes = message.content.as_bytes();
    let text = message.content.as_str().filter(|_| !message.content.is_binary());
    types::Head {
        message_id: message.id.to_string(),
        topics: message.topics.iter().map(ToString::to_string).collect(),
        request_message_id: delivery.request_id,
        age_seconds: seconds_between(delivery.posted_at, now),
        expires_in_seconds: delivery.expires_at.map(|end| seconds_between(now, end)),
        media_type: message.content.media_type().map(Into::into),
        size_bytes: bytes.len() as u64,
        content: match text {
            Some(text) => text[..text.floor_char_boundary(SHOWN_BYTES)].to_owned(),
            None => BASE64_STANDARD.encode(&bytes[..bytes.len().min(SHOWN_BYTES)]),
        },
        base64: text.is_none(),
        truncated: bytes.len() > SHOWN_BYTES,
        original_message_id: message.original_message_id,
    }
}
