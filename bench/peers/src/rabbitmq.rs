//! RabbitMQ, with a quorum queue: the kind that syncs before it confirms.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use lapin::{
    BasicProperties, Channel, Connection, ConnectionProperties,
    options::{BasicAckOptions, QueueDeclareOptions},
    types::{AMQPValue, FieldTable},
};

use crate::{BATCH, Outcome, PAYLOAD};

const NAME: &str = "bench";

async fn connect(url: &str) -> Outcome<(Connection, Channel)> {
    let connection = Connection::connect(url, ConnectionProperties::default()).await?;
    let channel = connection.create_channel().await?;
    let mut arguments = FieldTable::default();
    arguments.insert("x-queue-type".into(), AMQPValue::LongString("quorum".into()));
    let durable = QueueDeclareOptions { durable: true, ..QueueDeclareOptions::default() };
    channel.queue_declare(NAME.into(), durable, arguments).await?;
    channel.confirm_select(Default::default()).await?;
    channel.basic_qos(BATCH as u16, Default::default()).await?;
    Ok((connection, channel))
}

/// Publishes a batch, and waits for its confirmations before the next.
async fn publish(channel: &Channel, messages: usize) -> Outcome<()> {
    for first in (0..messages).step_by(BATCH) {
        let publish = |_| {
            let persistent = BasicProperties::default().with_delivery_mode(2);
            channel.basic_publish("".into(), NAME.into(), Default::default(), PAYLOAD, persistent)
        };
        for confirmation in
            futures_util::future::try_join_all((first..messages.min(first + BATCH)).map(publish)).await?
        {
            if !confirmation.await?.is_ack() {
                return Err("a message was not confirmed".into());
            }
        }
    }
    Ok(())
}

/// Has a batch prefetched, and acknowledges half a batch at a time, so that the next half is always on its way.
async fn consume(channel: &Channel, messages: usize) -> Outcome<()> {
    let mut deliveries =
        channel.basic_consume(NAME.into(), "".into(), Default::default(), FieldTable::default()).await?;
    for left in (0..messages).rev() {
        let delivery = deliveries.try_next().await?.ok_or("the queue ended")?;
        if left % (BATCH / 2) == 0 {
            delivery.ack(BasicAckOptions { multiple: true }).await?;
        }
    }
    Ok(())
}

pub async fn drain(fill_url: &str, url: &str, messages: usize) -> Outcome<Duration> {
    let ((_near, publisher), (_far, consumer)) = (connect(fill_url).await?, connect(url).await?);
    publish(&publisher, messages).await?;
    let start = Instant::now();
    consume(&consumer, messages).await?;
    let time = start.elapsed();
    publisher.queue_delete(NAME.into(), Default::default()).await?;
    Ok(time)
}

pub async fn flow(url: &str, messages: usize) -> Outcome<Duration> {
    let ((_first, publisher), (_second, consumer)) = (connect(url).await?, connect(url).await?);
    let start = Instant::now();
    tokio::try_join!(publish(&publisher, messages), consume(&consumer, messages))?;
    let time = start.elapsed();
    publisher.queue_delete(NAME.into(), Default::default()).await?;
    Ok(time)
}
