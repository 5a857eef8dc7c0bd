//! An ERP system releases orders, and an MES picks them up, even across its own restart.
//!
//! `cargo run -p isbm-examples --example publish_subscribe`

use isbm_client::{ChannelType, Client, Content};
use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    id: u32,
    product: String,
}

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Any provider's URL works here. This one lives in the process, so the example needs nothing else.
    let server = isbm_server::Server::start().await?;
    let client = Client::connect(server.url()).await?;
    client.create_channel("/Plant/Orders", ChannelType::Publication).if_missing().await?;

    // A subscription gets what is posted after it opens. Its id is all that the MES has to save.
    let saved = client.subscribe("/Plant/Orders", ["Released"]).await?.id().clone();

    let erp = client.publisher("/Plant/Orders").await?;
    for id in 1..=3 {
        erp.publish(["Released"], Content::json(&Order { id, product: "Pump".into() })?).await?;
    }

    let mut mes = client.resume_subscription(saved);
    for expected in 1..=3 {
        let publication = mes.next().await.ok_or("the session is gone")??;
        let order: Order = publication.content.parse_json()?;
        println!("making {order:?}");
        assert_eq!(order.id, expected);
        // Until this call, the order would be read again.
        publication.ack().await?;
    }

    mes.close().await?;
    // Only now: closing a publisher expires whatever it posted that is still unread.
    erp.close().await?;
    Ok(())
}
