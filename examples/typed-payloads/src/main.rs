//! A laboratory releases one lot and holds another, and a warehouse reads both as Rust values.
//!
//! Start a provider with `isbm serve`, and then run `cargo run -- http://127.0.0.1:8080` in this folder.

use isbm_client::{ChannelType, Client, Content};

mod lots {
    isbm_wire::include_api!("lots");
}

use lots::soap::elements::{LOT_HELD, LOT_RELEASED};
use lots::soap::types::{LotHeld, LotReleased, Quantity, Unit};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).ok_or("give the URL of an ISBM provider")?;
    let client = Client::connect(&url).await?;
    client.create_channel("/Plant/Lots", ChannelType::Publication).if_missing().await?;
    let mut warehouse = client.subscribe("/Plant/Lots", ["Quality"]).await?;

    let laboratory = client.publisher("/Plant/Lots").await?;
    let released = LotReleased::new("L-17".into(), Quantity { value: "250.50".parse()?, unit: Unit::Kg });
    laboratory.publish(["Quality"], Content::encode_xml(LOT_RELEASED, &released)?).await?;
    let held = LotHeld { lot: "L-18".into(), reason: "moisture > 4%".into() };
    laboratory.publish(["Quality"], Content::encode_xml(LOT_HELD, &held)?).await?;

    for _ in 0..2 {
        let publication = warehouse.next().await.ok_or("the session is gone")??;
        if publication.content.has_xml_root(LOT_HELD) {
            let LotHeld { lot, reason } = publication.content.parse_xml(LOT_HELD)?;
            println!("{lot} is held: {reason}");
        } else {
            let LotReleased { lot, quantity, .. } = publication.content.parse_xml(LOT_RELEASED)?;
            println!("{lot} is released: {} {}", quantity.value, quantity.unit.as_str());
        }
        publication.ack().await?;
    }

    warehouse.close().await?;
    laboratory.close().await?;
    Ok(())
}
