//! The model's posts, single and in batches, and its full queues.

use super::*;

#[derive(Clone, Debug)]
pub(super) struct PostStep {
    topics: u8,
    expiry: Option<i8>,
    request: usize,
}

pub(super) fn post() -> impl Strategy<Value = PostStep> {
    (1..8u8, prop::option::of(-1..5i8), 0..1_000usize).prop_map(|(topics, expiry, request)| PostStep {
        topics,
        expiry,
        request,
    })
}

impl Model {
    /// What to post, and the message that it would become, still without its id.
    fn draft(&self, session: usize, step: &PostStep, index: usize) -> (Post, Message) {
        let kind = self.sessions[session].kind;
        let (request, request_id) = self.request(step.request);
        let mut topics = topic_set(step.topics);
        topics.truncate(if kind == Publication { 3 } else { usize::from(kind == ConsumerRequest) });
        let mut post = Post::new(Content::text(index.to_string()), topics.clone());
        post.expiry = step.expiry.map(|seconds| {
            if seconds < 0 { "-PT1S".into() } else { format!("PT{seconds}S") }.parse().unwrap()
        });
        let ends =
            step.expiry.and_then(|seconds| u64::try_from(seconds).ok()).filter(|_| kind != ProviderRequest);
        let wants = |&index: &usize| {
            let other = &self.sessions[index];
            let shares = other.topics.iter().any(|topic| topics.contains(topic)) && ends != Some(0);
            other.open
                && match kind {
                    Publication => other.kind == Subscription && shares,
                    ConsumerRequest => other.kind == ProviderRequest && shares,
                    _ => request.is_some_and(|request| self.messages[request].poster == index),
                }
        };
        let given_to = (0..self.sessions.len()).filter(wants).collect();
        let (request, ends) =
            ((kind == ProviderRequest).then_some(request_id), ends.map(|seconds| self.now + seconds));
        (post, Message { id: String::new(), poster: session, topics, request, given_to, ends })
    }

    pub(super) async fn post(
        &mut self,
        bus: &Bus,
        session: usize,
        steps: Vec<PostStep>,
        as_batch: bool,
    ) -> Option<()> {
        let (id, kind, first) =
            (self.sessions[session].id.clone(), self.sessions[session].kind, self.messages.len());
        let drafts = steps.iter().enumerate().map(|(index, step)| self.draft(session, step, first + index));
        let (mut posts, mut messages): (Vec<_>, Vec<_>) = drafts.unzip();
        let posted = if as_batch {
            let requests = messages.iter().map(|message| message.request.clone());
            bus.send(&anyone(), &id, posts.into_iter().zip(requests).collect()).await
        } else {
            match (kind, posts.pop()?) {
                (Publication, post) => bus.post_publication(&anyone(), &id, post).await,
                (ConsumerRequest, post) => bus.post_request(&anyone(), &id, post).await,
                (_, post) => bus.post_response(&anyone(), &id, messages[0].request.as_ref()?, post).await,
            }
            .map(|id| vec![id])
        };

        let excess = |receiver: usize| {
            let incoming = messages.iter().filter(|message| message.given_to.contains(&receiver)).count();
            let Session { queue, set_aside, .. } = &self.sessions[receiver];
            (queue.len() + set_aside.len() + incoming).saturating_sub(self.queue_limit).min(incoming)
        };
        let mut full: Vec<_> = (0..self.sessions.len())
            .map(|index| (index, excess(index)))
            .filter(|(_, excess)| *excess > 0)
            .collect();
        full.sort_by_key(|(index, _)| self.sessions[*index].id.clone());
        if let (Some(&(receiver, _)), WhenFull::Refuse, true) =
            (full.first(), self.when_full, self.sessions[session].open)
        {
            assert!(names(posted, &Id::parse(&self.sessions[receiver].id)?.handle()));
            self.see("refused for a full queue");
            return None;
        }
        let ids = self.if_open(session, posted)?;
        assert_eq!(ids.len(), messages.len());
        for (receiver, excess) in full {
            self.make_room(receiver, excess, &mut messages);
        }
        for (message, id) in messages.into_iter().zip(ids) {
            let (entry, id) = (Entry { message: self.messages.len(), ..Entry::default() }, id.to_string());
            message.given_to.iter().for_each(|&receiver| self.sessions[receiver].enqueue(entry, &id));
            self.messages.push(Message { id, ..message });
        }
        Some(())
    }

    fn make_room(&mut self, receiver: usize, excess: usize, incoming: &mut [Message]) {
        let mut withhold = |count| {
            let for_receiver = incoming.iter_mut().filter(|message| message.given_to.contains(&receiver));
            for_receiver.take(count).for_each(|message| message.given_to.retain(|&other| other != receiver));
        };
        if self.when_full == WhenFull::CloseSession {
            withhold(usize::MAX);
            self.close(receiver);
            return self.see("closed for a full queue");
        }
        let session = &mut self.sessions[receiver];
        session.dropped += excess as u64;
        let free = session.queue.iter().filter(|entry| entry.leased_until <= self.now && !entry.was_read);
        let oldest: Vec<_> = free.map(|entry| entry.message).take(excess).collect();
        oldest.iter().for_each(|&message| assert!(session.take_away(message)));
        withhold(excess - oldest.len());
        self.see(if oldest.len() < excess { "dropped a new one" } else { "dropped the oldest" });
    }
}
