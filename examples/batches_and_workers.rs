//! A thousand messages in one call, and three workers that share them. One message is bad, and is set aside.
//!
//! `cargo run -p isbm-examples --example batches_and_workers`

use std::time::Duration;

use isbm_client::{ChannelType, Client, Subscription};

/// Adds up weights until the queue is empty.
async fn weigh(weights: Subscription) -> isbm_client::Result<u64> {
    let (mut total, mut handled) = (0, Vec::new());
    loop {
        // One call acknowledges the last batch and leases the next. While we hold a message, its lease is kept alive
        // and no other worker gets it. A worker that should run for ever leaves `wait` out.
        let next = weights.receive().ack(handled.drain(..)).max(50).lease(Duration::from_secs(60));
        let batch = next.max_deliveries(5).wait(Duration::ZERO).await?;
        if batch.is_empty() {
            return Ok(total);
        }
        for message in batch {
            match message.content.as_str().unwrap_or_default().parse::<u64>() {
                Ok(grams) => {
                    total += grams;
                    handled.push(message);
                }
                Err(error) => message.reject(format!("it is not a weight: {error}")).await?,
            }
        }
    }
}

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = isbm_server::Server::start().await?;
    let client = Client::connect(server.url()).await?;
    client.create_channel("/Plant/Scales", ChannelType::Publication).await?;
    let weights = client.subscribe("/Plant/Scales", ["Weight"]).await?;

    let scale = client.publisher("/Plant/Scales").await?;
    scale.publish(["Weight"], "OVERLOAD").await?;
    scale.send((1..=1000).map(|grams| scale.publish(["Weight"], grams.to_string()))).await?;

    // Workers in other processes would resume the session by its id in the same way.
    let workers = [(); 3].map(|()| tokio::spawn(weigh(client.resume_subscription(weights.id().clone()))));
    let mut totals = Vec::new();
    for worker in workers {
        totals.push(worker.await??);
    }
    println!("the workers weighed {totals:?} grams");
    assert_eq!(totals.iter().sum::<u64>(), 500_500);
    assert!(weights.read().await?.is_none());
    Ok(())
}
