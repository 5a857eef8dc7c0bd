//! The provider calls a listener in your axum app, so a subscriber hears of a message without polling.
//!
//! `cargo run -p isbm-examples --example callbacks`

use axum::Router;
use futures_util::StreamExt;
use isbm_client::{Binding, Callback, ChannelType, Client, Listener};

/// Runs the example.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = isbm_server::Server::start().await?;

    // The listener's URL is where the provider can reach this process.
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let listener = Listener::new(format!("http://{}/isbm", socket.local_addr()?)).with_expirations();
    let app = Router::new().nest("/isbm", listener.router());
    tokio::spawn(axum::serve(socket, app).into_future());

    let client = Client::builder(server.url()).binding(Binding::Soap11).listener(&listener).connect().await?;
    client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    let mut orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    // Streams are woken without this. It is for applications that want the calls themselves.
    let mut callbacks = listener.callbacks();

    let erp = client.publisher("/Plant/Orders").await?;
    let (order, posted) = tokio::join!(orders.next(), erp.publish(["Released"], "order 7").into_future());
    let (order, posted) = (order.ok_or("the session is gone")??, posted?);
    println!("starting {}", order.content.as_str().unwrap_or_default());
    order.ack().await?;

    // The order is withdrawn after it was read, which only a callback can tell.
    erp.expire(&posted).await?;
    while let Some(callback) = callbacks.next().await {
        if let Callback::Expired { message, .. } = callback {
            println!("stopping: {message} was withdrawn");
            assert_eq!(message, order.id);
            break;
        }
    }
    Ok(())
}
