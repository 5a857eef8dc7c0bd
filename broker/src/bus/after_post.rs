//! What follows a post that the store has taken: waking readers and listeners, counting, and saying what went amiss.

use std::{collections::HashSet, sync::atomic::Ordering};

use super::{AUDIT, Broker, EventKind};
use crate::{
    Millis,
    store::{ChannelRecord, Dropped, NewPost, Posted, rules::SessionFlag},
};

impl Broker {
    pub(super) fn follow_up(&self, channel: &ChannelRecord, post: NewPost<'_>, posted: &Posted, now: Millis) {
        for recipient in &posted.recipients {
            self.0.waiters.wake(recipient.id);
            if recipient.flags.is_called_on_arrival() {
                self.0.callback_workers.wake(recipient.id);
            }
        }
        self.report_overflows(channel, post, posted, now);
        for (new, _) in post.messages.iter().zip(&posted.ids).filter(|(_, posted)| !posted.is_repeat) {
            self.0.totals.messages_posted.fetch_add(1, Ordering::Relaxed);
            let message = &new.message;
            tracing::debug!(
                target: AUDIT,
                event = "posted",
                channel = if channel.private { "(private)" } else { channel.channel.uri.as_str() },
                topics = ?message.topics.iter().map(|topic| topic.as_str()).collect::<Vec<_>>(),
                session = post.poster.map(tracing::field::debug),
                id = %message.id,
                bytes = message.content.as_bytes().len(),
            );
        }
    }

    fn report_overflows(&self, channel: &ChannelRecord, post: NewPost<'_>, posted: &Posted, now: Millis) {
        let first_for = |session| {
            let index = post.audience.sessions.iter().position(|sessions| sessions.contains(&session));
            &post.messages[index.unwrap_or(0)].message
        };
        for &Dropped { session, count, first, total } in &posted.dropped {
            // A session's first drop is always logged.
            if self.0.totals.messages_dropped.add_and_is_due(count, now) || count == total {
                tracing::warn!(target: AUDIT, event = "messages_dropped", session = %session.handle(), total, "a full queue loses its oldest unread messages");
            }
            self.report(EventKind::Dropped, channel, |event| {
                let reason = "The session's queue was full, so it lost its oldest unread messages.";
                let mut event =
                    event.about_message(first_for(session)).by_session(Some(session)).because(reason);
                (event.message, event.count) = (first.or(event.message), count);
                event
            });
        }
        for &session in &posted.closed {
            self.forget_closed(session, &posted.notified);
            self.0.totals.full_sessions_closed.fetch_add(1, Ordering::Relaxed);
            tracing::warn!(target: AUDIT, event = "session_closed", session = %session.handle(), reason = "its queue was full");
            self.report(EventKind::SessionClosed, channel, |event| {
                let reason = "The bus closed the session, since its queue was full.";
                event.about_message(first_for(session)).by_session(Some(session)).because(reason)
            });
        }
    }

    pub(super) fn report_requests_without_provider(
        &self,
        channel: &ChannelRecord,
        post: NewPost<'_>,
        posted: &Posted,
    ) {
        if self.0.settings.error_channel.is_none() {
            return;
        }
        let providers =
            posted.recipients.iter().filter(|recipient| !recipient.flags.has(SessionFlag::Journal));
        let providers: HashSet<_> = providers.map(|provider| provider.id).collect();
        for ((new, id), chosen) in post.messages.iter().zip(&posted.ids).zip(post.audience.sessions) {
            if !id.is_repeat && !chosen.iter().any(|session| providers.contains(session)) {
                self.report(EventKind::NoProvider, channel, |event| {
                    let reason =
                        "No provider has a session that takes this request, so it will get no response.";
                    event.about_message(&new.message).by_session(post.poster).because(reason)
                });
            }
        }
    }
}
