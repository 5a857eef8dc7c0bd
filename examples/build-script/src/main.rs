//! Serves an operation that ISBM lacks, and calls it. `build.rs` generates both sides.

mod api {
    isbm_wire::include_api!("api");
}

use std::error::Error;
use std::sync::Arc;

use api::soap::backlog::{self, BacklogClient, BacklogService, CountMessagesFault};
use api::soap::types::{CountMessages, SessionFault};
use isbm_wire::http::{Context, Endpoint, Limits};
use isbm_wire::soap::Fault;

/// One session, and the topic of each message that waits for it.
struct Queue {
    session: &'static str,
    topics: Vec<&'static str>,
}

impl BacklogService for Queue {
    async fn count_messages(
        &self,
        _: &mut Context,
        request: CountMessages,
    ) -> Result<u64, CountMessagesFault> {
        if request.session_id != self.session {
            return Err(CountMessagesFault::SessionFault(Fault::new(
                "there is no such session",
                SessionFault {},
            )));
        }
        let wanted = |topic: &&&str| request.topic.as_ref().is_none_or(|only| only == *topic);
        Ok(self.topics.iter().filter(wanted).count() as u64)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let queue = Queue { session: "mes", topics: vec!["Orders", "Alarms", "Orders"] };
    let router = backlog::router(Arc::new(queue), Limits::default());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(async { isbm_wire::axum::serve(listener, router).await });

    let client = BacklogClient::with_base(Endpoint::new(&url)?);
    for session in ["mes", "erp"] {
        match client.count_messages(&CountMessages::new(session.into())).await {
            Ok(reply) => println!("{session}: {} messages wait", reply.value),
            Err(error) => println!("{session}: {error}"),
        }
    }
    Ok(())
}
