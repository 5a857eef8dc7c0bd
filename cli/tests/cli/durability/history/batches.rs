//! Callers that use `send` and `receive`, with and without leases.

use serde_json::json;

use super::*;

fn deliveries_in(reply: &Value) -> Vec<Delivery> {
    let messages = reply["messages"].as_array().unwrap().iter();
    messages.map(|message| (message["messageId"].as_str().unwrap().into(), text_of(message))).collect()
}

fn ids(deliveries: &[Delivery]) -> Vec<&str> {
    deliveries.iter().map(|(id, _)| id.as_str()).collect()
}

impl Fleet {
    /// Repeats the call until it is answered, which is always safe.
    fn receive(&self, random: &mut StdRng, session: &str, options: &Value) -> Value {
        loop {
            match self.call(random, &format!("POST /sessions/{session}/receive"), "", &options.to_string()) {
                Reply::Answered(200, reply) => return reply,
                Reply::Answered(status, reply) => panic!("a receive got {status} {reply}"),
                Reply::NotDone | Reply::Unknown => {}
            }
        }
    }

    /// With keys, a batch is repeated until it is acknowledged. Without, only when it was surely not done.
    pub(super) fn keep_sending(
        &self,
        name: u64,
        session: &str,
        with_keys: bool,
        mut random: StdRng,
    ) -> Vec<Post> {
        let (_alarm, mut posts) = (Alarm(self), Vec::new());
        while self.wait_for_readers() {
            let (mut texts, mut messages) = (Vec::new(), Vec::new());
            for number in posts.len()..posts.len() + random.random_range(2..6) {
                let label = format!("{name}-{number}");
                let text = format!("{label} ").repeat([1, 100, 3_000][random.random_range(0..3)]);
                let mut message: Value = serde_json::from_str(&publication(&text)).unwrap();
                if with_keys {
                    message["idempotencyKey"] = label.into();
                }
                texts.push(text);
                messages.push(message);
            }
            let (started, body) =
                (self.ticks.fetch_add(1, SeqCst), json!({ "messages": messages }).to_string());
            let reply = loop {
                match self.call(&mut random, &format!("POST /sessions/{session}/send"), "", &body) {
                    Reply::Answered(201, reply) => {
                        self.sent.fetch_add(texts.len() as u64, SeqCst);
                        break Some((self.ticks.fetch_add(1, SeqCst), reply));
                    }
                    Reply::Answered(status, reply) => panic!("a send got {status} {reply}"),
                    Reply::Unknown if !with_keys => break None,
                    Reply::Unknown | Reply::NotDone => {}
                }
            };
            posts.extend(texts.iter().enumerate().map(|(index, text)| {
                Post {
                    text: text.clone(),
                    started,
                    acknowledged: reply
                        .as_ref()
                        .map(|(ended, reply)| (*ended, reply["messageIds"][index].as_str().unwrap().into())),
                    follows: texts[..index].last().cloned(),
                }
            }));
        }
        posts
    }

    /// Acknowledges the start of each batch with the call for the next. The rest of the batch must come again.
    pub(super) fn keep_receiving(&self, reader: usize, session: &str, mut random: StdRng) -> Vec<Delivery> {
        let (_alarm, mut deliveries) = (Alarm(self), Vec::new());
        let (mut handled, mut left) = (Vec::new(), Vec::new());
        loop {
            let (is_last, max) = (self.stop_reading.load(SeqCst), random.random_range(1..20));
            let options = json!({ "ack": ids(&handled), "max": max, "wait": u8::from(!is_last) });
            let mut batch = deliveries_in(&self.receive(&mut random, session, &options));
            assert!(
                batch.starts_with(&left[..left.len().min(max)]),
                "a message left the queue without an acknowledgement"
            );
            deliveries.append(&mut handled);
            self.removed[reader].store(deliveries.len() as u64, SeqCst);
            if batch.is_empty() && is_last {
                return deliveries;
            }
            left = batch.split_off(random.random_range(0..=batch.len()));
            handled = batch;
        }
    }

    /// Leases messages. It acknowledges most batches, gives some back, and abandons others as if it had died.
    pub(super) fn keep_working(&self, session: &str, mut random: StdRng) {
        let (_alarm, mut finished) = (Alarm(self), Vec::new());
        while !self.stop_working.load(SeqCst) {
            let started = self.ticks.fetch_add(1, SeqCst);
            let options =
                json!({ "ack": ids(&finished), "max": random.random_range(1..8), "lease": 0.5, "wait": 0.2 });
            let reply = self.receive(&mut random, session, &options);
            let (batch, mut handled) = (deliveries_in(&reply), self.handled.lock().unwrap());
            let is_back =
                |given| finished.contains(given) || handled.get(given).is_some_and(|told| *told < started);
            assert!(!batch.iter().any(is_back), "a message was leased after it had been acknowledged");
            for delivery in finished.drain(..) {
                handled.entry(delivery).or_insert(self.ticks.fetch_add(1, SeqCst));
            }
            drop(handled);
            match random.random_range(0..10) {
                0 => {}
                1 => {
                    let held = |given: &Value| json!({ "messageId": given["messageId"], "deliveries": given["deliveries"] });
                    let leases = Value::from_iter(reply["messages"].as_array().unwrap().iter().map(held));
                    self.receive(&mut random, session, &json!({ "extend": leases, "lease": 0, "max": 0 }));
                }
                _ => finished = batch,
            }
        }
    }
}
