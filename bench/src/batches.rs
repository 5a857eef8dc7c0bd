//! The SDK's batches, with its defaults, against a running server.

use std::time::{Duration, Instant};

use isbm_client::{Client, Content, Publisher, Subscription};

use crate::Outcome;

const BATCH: usize = 100;

/// A publication session, a subscription on its topic, and what to post.
#[derive(clap::Args)]
pub struct Queue {
    url: String,
    publisher: String,
    subscriber: String,
    /// A file of JSON
    document: std::path::PathBuf,
}

pub struct Ends {
    publisher: Publisher,
    subscription: Subscription,
    content: Content,
}

impl Queue {
    pub async fn connect(self) -> Outcome<Ends> {
        // Two clients, as two programs would have.
        let (posting, reading) = (Client::connect(&self.url).await?, Client::connect(&self.url).await?);
        Ok(Ends {
            publisher: posting.resume_publisher(self.publisher.parse()?),
            subscription: reading.resume_subscription(self.subscriber.parse()?),
            content: Content::json_text(std::fs::read_to_string(self.document)?)?,
        })
    }
}

async fn send(publisher: &Publisher, content: &Content, messages: usize, at_a_time: usize) -> Outcome<()> {
    for first in (0..messages).step_by(at_a_time) {
        let batch = first..messages.min(first + at_a_time);
        publisher.send(batch.map(|_| publisher.publish(["t"], content.clone()))).await?;
    }
    Ok(())
}

/// Each call acknowledges the last batch and fetches the next. It ends when the last is acknowledged.
async fn receive(subscription: &mut Subscription, content: &Content, messages: usize) -> Outcome<()> {
    let (mut left, mut batch) = (messages, Vec::new());
    while left > 0 {
        batch = subscription.receive().ack(&batch).max(BATCH.min(left)).await?;
        if batch.iter().any(|delivery| delivery.content != *content) {
            return Err("a message was altered".into());
        }
        left -= batch.len();
    }
    subscription.receive().ack(&batch).max(0).await?;
    Ok(())
}

async fn rate(messages: usize, work: impl Future<Output = Outcome<()>>) -> Outcome<f64> {
    let start = Instant::now();
    work.await?;
    Ok(messages as f64 / start.elapsed().as_secs_f64())
}

impl Ends {
    pub async fn fill(self, messages: usize) -> Outcome<f64> {
        rate(messages, send(&self.publisher, &self.content, messages, 1_000)).await
    }

    pub async fn drain(mut self, messages: usize) -> Outcome<f64> {
        rate(messages, receive(&mut self.subscription, &self.content, messages)).await
    }

    pub async fn flow(mut self, messages: usize) -> Outcome<f64> {
        let sending = send(&self.publisher, &self.content, messages, BATCH);
        let receiving = receive(&mut self.subscription, &self.content, messages);
        rate(messages, async { tokio::try_join!(sending, receiving).map(drop) }).await
    }

    /// The median seconds of a call that acknowledges one batch and gets the next. A batch is posted between the
    /// calls, so that the queue keeps its length.
    pub async fn batch_time(self, calls: usize, lease: Option<Duration>) -> Outcome<f64> {
        let (mut times, mut batch) = (Vec::new(), Vec::new());
        for _ in 0..calls {
            send(&self.publisher, &self.content, BATCH, BATCH).await?;
            let (start, call) = (Instant::now(), self.subscription.receive().ack(&batch).max(BATCH));
            batch = if let Some(lease) = lease { call.lease(lease) } else { call }.await?;
            times.push(start.elapsed().as_secs_f64());
        }
        self.subscription.receive().ack(&batch).max(0).await?;
        times.sort_by(f64::total_cmp);
        Ok(*times.get(calls / 2).ok_or("no call was made")?)
    }
}
