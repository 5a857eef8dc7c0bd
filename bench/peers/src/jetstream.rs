//! NATS JetStream, with a work-queue stream: like our queues, it deletes a message that has been acknowledged.

use std::time::{Duration, Instant};

use async_nats::jetstream::{
    self,
    consumer::pull,
    stream::{Config, RetentionPolicy, StorageType},
};
use futures_util::TryStreamExt;

use crate::{BATCH, Outcome, PAYLOAD};

const NAME: &str = "bench";

/// The consumer keeps up to a batch in flight, and acknowledges each message without waiting. It waits only for the
/// last acknowledgement.
pub async fn drain(url: &str, messages: usize, in_memory: bool) -> Outcome<Duration> {
    let context = jetstream::new(async_nats::connect(url).await?);
    let storage = if in_memory { StorageType::Memory } else { StorageType::File };
    let config =
        Config { name: NAME.into(), retention: RetentionPolicy::WorkQueue, storage, ..Config::default() };
    let stream = context.create_stream(config).await?;
    let consumer = stream
        .create_consumer(pull::Config { durable_name: Some(NAME.into()), ..pull::Config::default() })
        .await?;
    for first in (0..messages).step_by(BATCH) {
        let mut confirmations = Vec::new();
        for _ in first..messages.min(first + BATCH) {
            confirmations.push(context.publish(NAME, PAYLOAD.into()).await?);
        }
        for confirmation in confirmations {
            confirmation.await?;
        }
    }

    let start = Instant::now();
    let mut deliveries = consumer.stream().max_messages_per_batch(BATCH).messages().await?;
    for left in (0..messages).rev() {
        let message = deliveries.try_next().await?.ok_or("the stream ended")?;
        if left > 0 { message.ack().await? } else { message.double_ack().await? }
    }
    let time = start.elapsed();
    context.delete_stream(NAME).await?;
    Ok(time)
}
