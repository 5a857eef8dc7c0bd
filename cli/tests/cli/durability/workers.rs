//! Workers that use the SDK and share one session, on two servers.

use std::collections::BTreeMap;

use isbm_client::{ChannelType, Client, Subscription};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::*;

const MESSAGES: usize = 400;

/// Reports each message's number and count of deliveries before it acknowledges it. After `batches` batches it
/// takes one more, reports that as `None`, and stays busy with it for ever.
async fn work(jobs: Subscription, batches: usize, report: mpsc::UnboundedSender<(usize, Option<u32>)>) {
    let mut batch = Vec::new();
    for done in 0.. {
        batch = jobs.receive().ack(&batch).max(5).lease(Duration::from_secs(2)).await.unwrap();
        for job in &batch {
            let number = job.content.as_str().unwrap().parse().unwrap();
            report.send((number, job.deliveries().filter(|_| done < batches))).unwrap();
        }
        if done == batches {
            std::future::pending::<()>().await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn four_workers_on_two_servers_leave_nothing_unhandled_when_a_server_and_a_worker_are_killed() {
    let site = Site::postgres(&tokio::task::block_in_place(isbm_test_postgres::new_database));
    let (doomed, surviving) = (site.serve(&[]), site.serve(&[]));
    let client = |served: &Served| {
        Client::builder(format!("http://{}", served.address))
            .timeout(PATIENCE)
            .retry_for(PATIENCE)
            .build()
            .unwrap()
    };
    let (of_doomed, of_surviving) = (client(&doomed), client(&surviving));
    of_doomed.create_channel("c", ChannelType::Publication).await.unwrap();
    let (jobs, publisher) =
        (of_surviving.subscribe("c", ["T"]).await.unwrap(), of_doomed.publisher("c").await.unwrap());
    publisher.send((0..MESSAGES).map(|number| publisher.publish(["T"], number.to_string()))).await.unwrap();

    let ((report, mut reports), mut workers) = (mpsc::unbounded_channel(), JoinSet::new());
    let mut start = |client: &Client, batches| {
        workers.spawn(work(client.resume_subscription(jobs.id().clone()), batches, report.clone()))
    };
    let (mut handled, mut stuck) = (BTreeMap::new(), Vec::new());
    let mut next_report = async || tokio::time::timeout(PATIENCE, reports.recv()).await.unwrap().unwrap();
    start(&of_doomed, 3);
    start(&of_doomed, 6);
    let killed_worker = start(&of_surviving, 4);
    while stuck.len() < 15 {
        match next_report().await {
            (number, None) => stuck.push(number),
            (number, Some(deliveries)) => _ = handled.insert(number, deliveries),
        }
    }
    start(&of_surviving, usize::MAX);
    // The two workers of this server live on, but can no longer extend their leases.
    drop(doomed);
    killed_worker.abort();

    while handled.len() < MESSAGES {
        let (number, deliveries) = next_report().await;
        handled.insert(number, deliveries.unwrap());
    }
    assert!(handled.keys().copied().eq(0..MESSAGES));
    assert!(stuck.iter().all(|number| handled[number] > 1), "{stuck:?}");
    let emptied = async {
        while jobs.read().await.unwrap().is_some() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(PATIENCE, emptied).await.unwrap();
}
