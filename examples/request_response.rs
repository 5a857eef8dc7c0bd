//! One request with one answer, and one with several. Over SOAP 1.2, though only one line says so.
//!
//! `cargo run -p isbm-examples --example request_response`

use std::time::Duration;

use isbm_client::{Binding, ChannelType, Client, Responder};

async fn warehouse(mut requests: Responder, name: &str, stock: u32) -> isbm_client::Result<()> {
    while let Some(request) = requests.next().await.transpose()? {
        let part = request.content.as_str().unwrap_or_default();
        // This posts the response, and then takes the request off the queue.
        request.respond(format!("{name} has {stock} of {part}")).await?;
    }
    Ok(())
}

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = isbm_server::Server::start().await?;
    let client = Client::builder(server.url()).binding(Binding::Soap12).connect().await?;
    client.create_channel("/Plant/Stock", ChannelType::Request).await?;
    tokio::spawn(warehouse(client.responder("/Plant/Stock", ["North", "All"]).await?, "North", 12));
    tokio::spawn(warehouse(client.responder("/Plant/Stock", ["South", "All"]).await?, "South", 5));

    let planner = client.requester("/Plant/Stock").await?;
    let answer = planner.request("North", "P-100", Duration::from_secs(30)).await?;
    assert_eq!(answer.content.as_str(), Some("North has 12 of P-100"));

    // Every responder with the topic gets the request, so this one has two responses.
    let mut responses = planner.responses(planner.post_request("All", "P-200").await?);
    let mut answers = Vec::new();
    while answers.len() < 2 {
        let response = responses.next().await.ok_or("the session is gone")??;
        answers.extend(response.content.as_str().map(str::to_owned));
        response.ack().await?;
    }
    answers.sort();
    println!("{answers:#?}");
    assert_eq!(answers, ["North has 12 of P-200", "South has 5 of P-200"]);

    planner.close().await?;
    Ok(())
}
