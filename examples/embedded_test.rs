//! Tests code that uses a bus, against a real one inside the process, with a clock that the test moves.
//!
//! In your own crate, put `isbm-server` in `[dev-dependencies]` and mark the function `#[tokio::test]`.
//!
//! `cargo run -p isbm-examples --example embedded_test`

use std::time::Duration;

use isbm_client::{ChannelType, Publisher};
use isbm_server::Server;

/// The code under test.
async fn report_temperature(publisher: &Publisher, celsius: f32) -> isbm_client::Result<()> {
    publisher.publish(["Temperature"], format!("{celsius} °C")).expiry(Duration::from_secs(3600)).await?;
    Ok(())
}

/// A reading is dropped after an hour.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = Server::start().await?;
    let client = server.client();
    client.create_channel("/Oven", ChannelType::Publication).await?;
    let readings = client.subscribe("/Oven", ["Temperature"]).await?;
    let sensor = client.publisher("/Oven").await?;

    report_temperature(&sensor, 180.0).await?;
    server.advance_clock(Duration::from_secs(40 * 60));
    report_temperature(&sensor, 185.5).await?;
    server.advance_clock(Duration::from_secs(40 * 60));

    let first = readings.read().await?.ok_or("both readings expired")?;
    assert_eq!(first.content.as_str(), Some("185.5 °C"));
    println!("after 80 minutes the older reading is gone");
    Ok(())
}
