//! The SDK, with its defaults, against a running server.

use std::time::{Duration, Instant};

use isbm_client::{Binding, ChannelType, Client, Content};

use crate::{Outcome, mean_seconds};

pub async fn post_rate(url: &str, session: &str, document: String, duration: Duration) -> Outcome<f64> {
    let publisher =
        Client::builder(url).binding(Binding::Soap11).connect().await?.resume_publisher(session.parse()?);
    let content = Content::xml(document);
    let post = async || Ok(publisher.publish(["t"], content.clone()).await.map(drop)?);
    Ok(1.0 / mean_seconds(duration, post).await?)
}

pub async fn latency(url: &str, seconds: u32) -> Outcome<f64> {
    let client = Client::connect(url).await?;
    client.create_channel("/latency", ChannelType::Publication).await?;
    let (mut subscription, publisher) =
        (client.subscribe("/latency", ["t"]).await?, client.publisher("/latency").await?);
    let (count, start) = (seconds as usize * 1_000, Instant::now());
    let posting = async {
        let mut tick = tokio::time::interval(Duration::from_millis(1));
        for _ in 0..count {
            tick.tick().await;
            publisher.publish(["t"], format!("{:<1024}", start.elapsed().as_secs_f64())).await?;
        }
        Outcome::Ok(())
    };
    let reading = async {
        let mut delays = Vec::new();
        while delays.len() < count {
            let message = subscription.next().await.ok_or("the subscription ended")??;
            let sent: f64 = message.content.as_str().unwrap_or_default().trim().parse()?;
            delays.push(start.elapsed().as_secs_f64() - sent);
            message.ack().await?;
        }
        Outcome::Ok(delays)
    };
    let ((), mut delays) = tokio::try_join!(posting, reading)?;
    client.delete_channel("/latency").await?;
    delays.sort_by(f64::total_cmp);
    Ok(*delays.get(count * 99 / 100).ok_or("nothing was sent")?)
}
