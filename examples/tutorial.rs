use std::time::Duration;

use isbm_client::{ChannelType, Content, Filter};
use isbm_server::Server;

#[tokio::test]
async fn line_b_gets_its_orders_and_can_ask_about_stock() -> Result<(), Box<dyn std::error::Error>> {
    // A bus of this test's own, in memory, on a free port.
    let bus = Server::start().await?;
    let client = bus.client();
    client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    client.create_channel("/Plant/Stock", ChannelType::Request).await?;

    // Publish two orders. The filter lets only the second through.
    let for_line_b = Filter::json_path("$[?(@.line == 'B')]");
    let line_b = client.subscribe("/Plant/Orders", ["Released"]).filter(for_line_b).await?;
    let erp = client.publisher("/Plant/Orders").await?;
    erp.publish(["Released"], Content::json_text(r#"{"order": 2, "line": "A"}"#)?).await?;
    erp.publish(["Released"], Content::json_text(r#"{"order": 3, "line": "B"}"#)?).await?;

    let order = line_b.read().await?.expect("an order is waiting");
    assert_eq!(order.content.as_str(), Some(r#"{"order": 3, "line": "B"}"#));
    order.ack().await?;

    // Ask, and answer.
    let mut stock = client.responder("/Plant/Stock", ["Stock"]).await?;
    let answering = async {
        let request = stock.next().await.expect("the session is open")?;
        request.respond("Resin: 120 kg").await?;
        request.ack().await
    };
    let mes = client.requester("/Plant/Stock").await?;
    let asking = mes.request("Stock", "Resin", Duration::from_secs(30));
    let (answer, ()) = tokio::try_join!(asking, answering)?;
    assert_eq!(answer.content.as_str(), Some("Resin: 120 kg"));
    Ok(())
}
