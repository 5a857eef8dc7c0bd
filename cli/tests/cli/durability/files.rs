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
    let reply = served.exchange(&format!("GET /sessions/{}/publication", pair.subscriber), ERP, "");
    assert!(
        reply.starts_with("HTTP/1.1 503") && reply.contains("damaged") && !reply.contains("retry-after"),
        "{reply}"
    );
    assert_eq!(pair.head(&served, "DELETE").0, 204);
    assert_eq!(pair.drain(&served), ["next"]);
}

#[test]
fn a_missing_store_beside_its_key_is_warned_of() {
    const WARNING: &str = "though its key file exists";
    let site = Site::sqlite();
    for (is_deleted, warns) in [(false, false), (false, false), (true, true)] {
        if is_deleted {
            std::fs::remove_file(site.path("bus.db")).unwrap();
        }
        let served = site.serve(&[]);
        assert_eq!(served.log().contains(WARNING), warns, "{}", served.log());
        stop(served);
    }
}

#[test]
fn a_store_that_is_deleted_or_replaced_under_its_server_takes_nothing_new_and_can_be_drained() {
    for (name, is_replaced) in [("bus.db", false), ("bus.db", true), ("bus.db-wal", false)] {
        let site = Site::sqlite();
        let served = site.serve(&[]);
        let pair = Pair::create(&served);
        pair.post(&served, "saved");
        std::fs::remove_file(site.path(name)).unwrap();
        if is_replaced {
            site.write(name, "a backup");
        }
        assert_eq!(pair.try_post(&served, "it would be lost").0, 503);
        assert_eq!(served.call("POST /channels", "", r#"{"uri":"d","channelType":"Request"}"#).0, 503);
        assert_eq!(served.call("GET /readyz", "", "").0, 503);
        assert!(served.exchange("GET /metrics", "", "").contains("\nisbm_store_up 0\n"));
        assert!(served.log().contains("deleted or moved"), "{}", served.log());
        assert_eq!(pair.drain(&served), ["saved"]);
    }
}

#[test]
fn the_port_refuses_connections_until_the_store_is_open() {
    // A stand-in for PostgreSQL that never answers holds the server at the opening of its store.
    let database = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::postgres(&format!("postgres://isbm@{}/isbm", database.local_addr().unwrap()));
    // An address of its own keeps other tests' servers off the port, where the system has more than one.
    let free =
        ["127.0.0.77:0", "127.0.0.1:0"].into_iter().find_map(|any| std::net::TcpListener::bind(any).ok());
    let address = free.unwrap().local_addr().unwrap().to_string();
    let mut server =
        site.command(&[], &["serve", "--listen", &address]).stderr(Stdio::null()).spawn().unwrap();
    let _opening = database.accept().unwrap();
    let connected = std::net::TcpStream::connect(&address);
    server.kill().unwrap();
    server.wait().unwrap();
    assert_eq!(connected.unwrap_err().kind(), std::io::ErrorKind::ConnectionRefused);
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
