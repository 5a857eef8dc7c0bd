//! The provider passes on only the content that a session's filters match.
//!
//! `cargo run -p isbm-examples --example filters`

use isbm_client::{ChannelType, Content, Filter};

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = isbm_server::Server::start().await?;
    let client = server.client();
    client.create_channel("/Plant/Alarms", ChannelType::Publication).await?;

    // Each filter tests its own kind of content. Content that none applies to is left out.
    let severe = client
        .subscribe("/Plant/Alarms", ["Raised"])
        .filter(Filter::xpath("/a:Alarm[@severity > 7]").namespace("a", "urn:example:alarms"))
        .filter(Filter::json_path("$[?(@.severity > 7)]"))
        .await?;

    let scada = client.publisher("/Plant/Alarms").await?;
    let alarms = [
        Content::xml(r#"<Alarm xmlns="urn:example:alarms" severity="2"/>"#),
        Content::xml(r#"<Alarm xmlns="urn:example:alarms" severity="9"/>"#),
        Content::json_text(r#"{"severity": 8}"#)?,
        Content::json_text(r#"{"severity": 3}"#)?,
        Content::text("severity 10"),
    ];
    for alarm in &alarms {
        scada.publish(["Raised"], alarm.clone()).await?;
    }

    // Unlike `next`, `read` does not wait when the queue is empty.
    let mut received = Vec::new();
    while let Some(alarm) = severe.read().await? {
        println!("{}", alarm.content.as_str().unwrap_or_default());
        received.push(alarm.content.clone());
        alarm.ack().await?;
    }
    assert_eq!(received, alarms[1..3]);
    Ok(())
}
