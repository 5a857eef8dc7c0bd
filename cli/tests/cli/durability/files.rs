//! Files that must be refused and left alone, and backups.

use super::*;

/// A store that was stopped with one message queued.
fn stopped_store() -> (Site, Pair) {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    pair.post(&served, "kept");
    stop(served);
    (site, pair)
}

#[track_caller]
fn is_refused_and_left_alone(site: &Site, flags: &[&str], reason: &str) {
    let files = || ["bus.db", "bus.db-wal", "bus.db.key"].map(|name| std::fs::read(site.path(name)).ok());
    let before = files();
    site.refuses(&[&["serve"], flags].concat(), reason);
    assert!(files() == before, "the files were changed");
}

#[test]
fn a_second_server_is_refused_under_any_name_for_the_file() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    std::os::unix::fs::symlink("bus.db", site.path("alias.db")).unwrap();
    site.refuses(&["serve"], "another server is using it");
    site.refuses(&["serve", "--store", "alias.db", "--key-file", "bus.db.key"], "another server is using it");
    pair.post(&served, "still served");
    assert_eq!(pair.drain(&served), ["still served"]);
}

#[test]
fn a_damaged_or_foreign_file_is_refused_and_left_alone() {
    let (site, pair) = stopped_store();
    let sound = site.read("bus.db");
    let overwritten = |start: usize| [&sound[..start], &[0xA5; 4_096], &sound[start + 4_096..]].concat();
    for (bytes, reason) in [
        (b"Notes, and no database at all.\n".repeat(200), "not an ISBM store"),
        (b"\n".to_vec(), "not an ISBM store"),
        (overwritten(0), "first page is damaged"),
        (overwritten(sound.len() / 8_192 * 4_096), "is damaged"),
        (sound[..sound.len() / 2].to_vec(), "is damaged"),
    ] {
        site.write("bus.db", bytes);
        is_refused_and_left_alone(&site, &[], reason);
    }
    std::fs::remove_file(site.path("bus.db")).unwrap();
    rusqlite::Connection::open(site.path("bus.db")).unwrap().execute("CREATE TABLE other (a)", []).unwrap();
    is_refused_and_left_alone(&site, &[], "not an ISBM store");
    site.write("bus.db", sound);
    assert_eq!(pair.drain(&site.serve(&[])), ["kept"]);
}

#[test]
fn a_log_without_its_file_is_not_taken_for_a_new_store() {
    let site = Site::sqlite();
    Pair::create(&site.serve(&[]));
    std::fs::remove_file(site.path("bus.db")).unwrap();
    is_refused_and_left_alone(&site, &[], "-wal file is there");
}

#[test]
fn a_file_from_a_newer_release_is_refused_and_left_alone() {
    let (site, _) = stopped_store();
    let newer = "UPDATE isbm_store SET version = 1000; ALTER TABLE isbm_store DROP COLUMN next_key";
    rusqlite::Connection::open(site.path("bus.db")).unwrap().execute_batch(newer).unwrap();
    is_refused_and_left_alone(&site, &[], "from a newer release");
}

#[test]
fn a_wrong_or_missing_key_stops_start_up_and_leaves_even_a_crashed_store_alone() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    pair.post(&served, "kept");
    drop(served);
    site.write("other.key", "5a".repeat(32));
    site.write("junk.key", "hunter2");
    for (file, reason) in
        [("other.key", "is the wrong one"), ("junk.key", "no key on line 1"), ("no.key", "is missing")]
    {
        is_refused_and_left_alone(&site, &["--key-file", file], reason);
    }
    assert!(!site.path("no.key").exists());
    assert_eq!(pair.drain(&site.serve(&[])), ["kept"]);
}

#[test]
fn a_message_that_was_altered_on_disk_is_not_given_out_and_can_be_removed() {
    let (site, pair) = stopped_store();
    let mut bytes = site.read("bus.db");
    let at = bytes.windows(4).rposition(|window| window == b"kept").unwrap();
    bytes[at] = b'w';
    site.write("bus.db", bytes);
    let served = site.serve(&[]);
    pair.post(&served, "next");
    let (status, fault) = pair.head(&served, "GET");
    assert!(status == 503 && fault.to_string().contains("damaged"), "{status} {fault}");
    assert_eq!(pair.head(&served, "DELETE").0, 204);
    assert_eq!(pair.drain(&served), ["next"]);
}

#[test]
fn a_backup_of_a_running_server_holds_all_that_was_acknowledged_before_it() {
    let site = Site::sqlite();
    let served = site.serve(&["--encrypt-messages"]);
    let pair = Pair::create(&served);
    pair.post(&served, "before");
    site.run(&["backup", "copy.db"], 0);
    site.refuses(&["backup", "copy.db"], "exists already");
    pair.post(&served, "after");

    let restored = site.serve(&["--store", "copy.db", "--key-file", "bus.db.key"]);
    pair.post(&restored, "restored");
    assert_eq!(pair.drain(&restored), ["before", "restored"]);
    assert_eq!(pair.drain(&served), ["before", "after"]);
}

#[test]
fn the_file_shrinks_when_messages_expire_with_nobody_reading() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    for _ in 0..16 {
        pair.post(&served, &"x".repeat(1 << 20));
    }
    let size = || std::fs::metadata(site.path("bus.db")).unwrap().len();
    assert!(size() > 6 << 20);
    assert_eq!(served.call(&format!("DELETE /sessions/{}", pair.publisher), ERP, "").0, 204);
    wait_until("the file was short again", || size() < 2 << 20);
}
