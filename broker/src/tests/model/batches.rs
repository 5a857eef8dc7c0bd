//! The model's `receive`, and its set-aside messages.

use super::*;

/// Each `usize` picks a message from the front of the queue, or one that is not in it.
#[derive(Clone, Debug)]
pub(super) struct ReceiveStep {
    ack: Vec<usize>,
    reject: Vec<usize>,
    /// Each with whether it shows the right count of deliveries.
    extend: Vec<(usize, bool)>,
    max: usize,
    lease: Option<u64>,
    max_deliveries: Option<u32>,
}

pub(super) fn receive() -> impl Strategy<Value = ReceiveStep> {
    use prop::{collection::vec, option::of};
    let (pick, is_right) = (|| 0..8usize, prop::bool::weighted(0.8));
    (
        vec(pick(), 0..2),
        vec(pick(), 0..2),
        vec((pick(), is_right), 0..3),
        0..5usize,
        prop::option::weighted(0.7, 0..4u64),
        of(1..3u32),
    )
        .prop_map(|(ack, reject, extend, max, lease, max_deliveries)| ReceiveStep {
            ack,
            reject,
            extend: if lease.is_some() { extend } else { Vec::new() },
            max,
            lease,
            max_deliveries: lease.and(max_deliveries),
        })
}

impl Model {
    fn entry(&mut self, session: usize, message: usize) -> Option<&mut Entry> {
        self.sessions[session].queue.iter_mut().find(|entry| entry.message == message)
    }

    fn set_aside(&mut self, session: usize, message: usize, outcome: &'static str) {
        if self.sessions[session].take_away(message) {
            self.sessions[session].set_aside.push(message);
            self.sessions[session].set_aside.sort_unstable();
            self.see(outcome);
        }
    }

    pub(super) async fn receive(&mut self, bus: &Bus, session: usize, step: ReceiveStep) -> Option<()> {
        let queue = &self.sessions[session].queue;
        let pick = |&number: &usize| {
            let elsewhere = || Some(Entry { message: self.recent(number, |_| true)?, ..Entry::default() });
            queue.get(number).copied().or_else(elsewhere)
        };
        let messages = |numbers: &[usize]| {
            numbers.iter().filter_map(pick).map(|entry| entry.message).collect::<Vec<_>>()
        };
        let (ack, reject) = (messages(&step.ack), messages(&step.reject));
        let held = |(number, is_right): &(usize, bool)| {
            pick(number).map(|entry| (entry.message, entry.deliveries + u32::from(!is_right)))
        };
        let mut extend: Vec<_> = step.extend.iter().filter_map(held).collect();
        extend.dedup();
        let id = |message: &usize| self.messages[*message].id.clone();
        let options = ReceiveOptions {
            ack: ack.iter().map(id).collect(),
            reject: reject.iter().map(|message| (id(message), "no good".into())).collect(),
            extend: extend.iter().map(|(message, deliveries)| (id(message), *deliveries)).collect(),
            max: step.max,
            lease: step.lease.map(Duration::from_secs),
            max_deliveries: step.max_deliveries,
            ..ReceiveOptions::default()
        };
        let batch =
            self.if_open(session, bus.receive(&anyone(), &self.sessions[session].id, options).await)?;

        for message in ack {
            if self.sessions[session].take_away(message) {
                self.see("acknowledged");
            }
        }
        reject.into_iter().for_each(|message| self.set_aside(session, message, "rejected"));
        let (until, mut not_extended) = (step.lease.map(|seconds| self.now + seconds), Vec::new());
        for (message, deliveries) in extend {
            match self
                .entry(session, message)
                .filter(|entry| entry.deliveries == deliveries && deliveries > 0)
            {
                Some(entry) => {
                    entry.leased_until = until?;
                    self.see("extended");
                }
                None => not_extended.push(self.messages[message].id.clone()),
            }
        }
        assert_eq!(batch.not_extended, not_extended);

        let mut expected = Vec::new();
        for Entry { message, deliveries, leased_until, .. } in self.sessions[session].queue.clone() {
            if expected.len() == step.max {
                break;
            } else if leased_until > self.now {
                self.see("passed over a leased one");
            } else if step.max_deliveries.is_some_and(|limit| deliveries >= limit) {
                self.set_aside(session, message, "leased too often");
            } else {
                let deliveries = deliveries + u32::from(until.is_some());
                let entry = self.entry(session, message)?;
                (entry.deliveries, entry.leased_until) = (deliveries, until.unwrap_or(leased_until));
                expected.push((
                    self.as_seen_by(session, message),
                    self.messages[message].request.clone(),
                    deliveries,
                ));
                if deliveries > 1 {
                    self.see("leased again");
                }
            }
        }
        let given = batch
            .messages
            .into_iter()
            .map(|(delivery, deliveries)| (seen(delivery.clone()), delivery.request_id, deliveries));
        assert_eq!(given.collect::<Vec<_>>(), expected);
        Some(())
    }

    pub(super) async fn set_head_aside(&mut self, bus: &Bus, session: usize) -> Option<()> {
        let state = &self.sessions[session];
        let head = state.last_read.or(state.queue.first().map(|entry| entry.message));
        let set_aside =
            self.if_open(session, bus.set_head_aside(Id::parse(&state.id)?, None, "stuck").await)?;
        assert_eq!(set_aside.map(|id| id.to_string()), head.map(|head| self.messages[head].id.clone()));
        self.set_aside(session, head?, "the head set aside");
        Some(())
    }

    pub(super) async fn dispose(
        &mut self,
        bus: &Bus,
        session: usize,
        number: usize,
        put_back: bool,
    ) -> Option<()> {
        let id = Id::parse(&self.sessions[session].id)?;
        let listed = self.if_open(session, bus.list_set_aside(id, 0, 1_000).await)?;
        let set_aside = self.sessions[session].set_aside.clone();
        assert_eq!(
            listed.iter().map(|listed| listed.id.to_string()).collect::<Vec<_>>(),
            set_aside.iter().map(|&message| self.messages[message].id.clone()).collect::<Vec<_>>()
        );
        let message = set_aside.get(number % 3).copied().or(self.recent(number, |_| true))?;
        let (message_id, is_set_aside) =
            (Id::parse(&self.messages[message].id)?, set_aside.contains(&message));
        let whole = bus.read_set_aside(id, message_id).await.unwrap();
        assert_eq!(whole.map(seen), is_set_aside.then(|| self.as_seen_by(session, message)));
        let disposal = if put_back { Disposal::PutBack } else { Disposal::Discard };
        assert_eq!(bus.dispose(id, message_id, disposal).await, Ok(is_set_aside));
        self.sessions[session].set_aside.retain(|&other| other != message);
        if is_set_aside && put_back {
            self.sessions[session]
                .enqueue(Entry { message, put_back, ..Entry::default() }, &message_id.to_string());
            self.see(if self.is_expired(message) { "put back after its expiry" } else { "put back" });
        }
        Some(())
    }
}
