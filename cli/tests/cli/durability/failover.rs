//! Two servers, while their database fails.

use isbm_test_postgres::{Cluster, sql};

use super::*;

const WAITING_FOR_STANDBY: &str = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

#[test]
#[ignore = "needs PostgreSQL"]
fn restarting_postgres_loses_repeats_and_reorders_nothing() {
    let cluster = Cluster::start();
    let site = Site::postgres(&cluster.new_database());
    history::survives(vec![site.serve(&[]), site.serve(&[])], |fleet, _| {
        // An immediate stop drops the log's buffers, and with them any commit that did not wait for its write.
        for mode in ["immediate", "fast", "immediate"] {
            fleet.wait_for_posts(30);
            cluster.control(&["restart", "-m", mode]);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn promoting_a_synchronous_standby_loses_repeats_and_reorders_nothing() {
    let primary = Cluster::start();
    let standby = primary.start_synchronous_standby();
    let site =
        Site::postgres(&format!("postgres://isbm@{},{}/postgres", standby.address(), primary.address()));
    history::survives(vec![site.serve(&[]), site.serve(&[])], |fleet, _| {
        fleet.wait_for_posts(30);
        // The primary goes on for a while with a standby that gets nothing.
        standby.control(&["stop", "-m", "immediate"]);
        primary.wait_until(&format!("SELECT count(*) > 0 {WAITING_FOR_STANDBY}"));
        primary.control(&["stop", "-m", "immediate"]);
        standby.control(&["start"]);
        standby.control(&["promote"]);
        fleet.wait_for_posts(30);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_that_the_standby_lacks_is_never_acknowledged_nor_called_undone() {
    let primary = Cluster::start();
    let standby = primary.start_synchronous_standby();
    let site = Site::postgres(&format!("{}?reply_timeout=120", primary.url("postgres")));
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    let request = format!("POST /sessions/{}/publications", pair.publisher);
    let post = || served.call(&request, &format!("{ERP}idempotency-key: k\r\n"), publication("once"));
    standby.control(&["stop", "-m", "immediate"]);

    // The second time the post is there already, and answering with its id would acknowledge it.
    for _ in 0..2 {
        let (status, fault) = std::thread::scope(|scope| {
            let posting = scope.spawn(post);
            while !posting.is_finished() {
                sql(
                    &primary.url("postgres"),
                    &format!("SELECT pg_cancel_backend(pid) {WAITING_FOR_STANDBY}"),
                );
            }
            posting.join().unwrap()
        });
        assert!(status == 503 && fault.to_string().contains("may or may not"), "{status} {fault}");
    }
    standby.control(&["start"]);
    assert_eq!(post().0, 201);
    assert_eq!(pair.drain(&served), ["once"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn calls_get_503_while_postgres_is_stopped_or_frozen_and_succeed_afterwards() {
    let cluster = Cluster::start();
    let site = Site::postgres(&format!("{}?reply_timeout=2", cluster.new_database()));
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    let is_away = || {
        let (status, fault) = pair.try_post(&served, "refused");
        assert!(status == 503 && fault.to_string().contains("Nothing was changed"), "{status} {fault}");
        assert_eq!((served.call("GET /readyz", "", "").0, served.call("GET /healthz", "", "").0), (503, 200));
    };
    let comes_back =
        || wait_until("the server was ready again", || served.call("GET /readyz", "", "").0 == 200);

    cluster.control(&["stop", "-m", "immediate"]);
    is_away();
    cluster.control(&["start"]);
    comes_back();

    let frozen = cluster.freeze();
    is_away();
    drop(frozen);
    comes_back();
    wait_until("a post succeeded", || pair.try_post(&served, "after").0 == 201);
    let texts = pair.drain(&served);
    assert!(!texts.is_empty() && texts.iter().all(|text| text == "after"), "{texts:?}");
}
