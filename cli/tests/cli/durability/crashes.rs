//! `kill -9`. `ISBM_KILLS` sets how often, and `ISBM_SEED` the choices.

use rand::RngExt;

use super::*;

fn kill_again_and_again(site: &Site, servers: usize) {
    let kills = std::env::var("ISBM_KILLS").map_or(6, |kills| kills.parse().unwrap());
    history::survives((0..servers).map(|_| site.serve(&[])).collect(), |fleet, random| {
        for _ in 0..kills {
            fleet.wait_for_posts(random.random_range(1..50));
            std::thread::sleep(Duration::from_micros(random.random_range(0..5_000)));
            fleet.kill_oldest();
            fleet.add(site.serve(if random.random() { &["--encrypt-messages"] } else { &[] }));
        }
    });
}

#[test]
fn killing_the_sqlite_server_loses_repeats_and_reorders_nothing() {
    kill_again_and_again(&Site::sqlite(), 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn killing_one_of_two_servers_loses_repeats_and_reorders_nothing() {
    kill_again_and_again(&Site::postgres(&isbm_test_postgres::new_database()), 2);
}

#[test]
fn a_message_that_was_read_is_still_the_head_after_a_crash_though_it_has_expired() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    let (read, unread) = (pair.post(&served, "read"), pair.post(&served, "unread"));
    pair.post(&served, "last");
    assert_eq!(pair.head(&served, "GET").0, 200);
    for id in [read, unread] {
        assert_eq!(
            served.call(&format!("DELETE /sessions/{}/publications/{id}", pair.publisher), ERP, "").0,
            204
        );
    }
    drop(served);
    assert_eq!(pair.drain(&site.serve(&[])), ["read", "last"]);
}
