//! Encryption at rest, and rotating the key.

use std::os::unix::fs::PermissionsExt;

use super::*;

const ENCRYPT: &[&str] = &["--encrypt-messages"];
const ROTATE: &[&str] = &["key", "rotate"];

/// Leaves only the newest key in a key file.
fn drop_old_keys(site: &Site, file: &str) {
    site.write(file, String::from_utf8(site.read(file)).unwrap().lines().last().unwrap());
}

/// The flags for a new SoftHSM token, and a site that can find it.
fn with_token(site: Site) -> (Site, [&'static str; 6]) {
    std::fs::create_dir(site.path("tokens")).unwrap();
    site.write("softhsm.conf", format!("directories.tokendir = {}", site.path("tokens").display()));
    let arguments = ["--init-token", "--free", "--label", "plant", "--pin", "1234", "--so-pin", "5678"];
    let made = Command::new("softhsm2-util")
        .args(arguments)
        .env("SOFTHSM2_CONF", site.path("softhsm.conf"))
        .output();
    assert!(made.expect("this test needs SoftHSM").status.success());
    let flags = [
        "--pkcs11-module",
        "/usr/lib/softhsm/libsofthsm2.so",
        "--pkcs11-token",
        "plant",
        "--pkcs11-pin",
        "1234",
    ];
    (site.with("SOFTHSM2_CONF", "softhsm.conf"), flags)
}

/// Posts a payload and opens a listener with a password, and gives all that must not be found at rest.
fn store_secrets(served: &Served) -> (Pair, [&'static str; 3]) {
    let pair = Pair::create(served);
    let listener =
        json!({ "topics": ["unused"], "listenerUrl": format!("http://{}/?key=letmein", served.address) });
    assert_eq!(served.call("POST /channels/c/subscription-sessions", ERP, listener.to_string()).0, 201);
    pair.post(served, &"the recipe ".repeat(1_000));
    (pair, ["the recipe", "opensesame", "letmein"])
}

fn secrets_in_files(site: &Site, flags: &[&str]) -> Vec<&'static str> {
    let (_, secrets) = store_secrets(&site.serve(flags));
    let bytes = [site.read("bus.db"), site.read("bus.db-wal")].concat();
    secrets.into_iter().filter(|secret| contains(&bytes, secret)).collect()
}

#[test]
fn the_files_never_hold_a_password_and_with_encryption_no_payload() {
    assert_eq!(secrets_in_files(&Site::sqlite(), &[]), ["the recipe"]);
    let site = Site::sqlite();
    assert_eq!(secrets_in_files(&site, ENCRYPT), [""; 0]);
    for file in ["bus.db", "bus.db-wal", "bus.db.key"] {
        assert_eq!(std::fs::metadata(site.path(file)).unwrap().permissions().mode() & 0o777, 0o600, "{file}");
    }
}

#[test]
#[ignore = "needs SoftHSM"]
fn with_a_pkcs11_key_the_files_hold_no_secret_and_there_is_no_key_file() {
    let (site, token) = with_token(Site::sqlite());
    assert_eq!(secrets_in_files(&site, &[&token, ENCRYPT].concat()), [""; 0]);
    assert!(!site.path("bus.db.key").exists());
    site.refuses(&["serve"], "its key is in a PKCS#11 module");
    for (index, wrong, reason) in [(1, "none.so", "cannot be loaded"), (3, "other", "no token")] {
        let mut flags = token;
        flags[index] = wrong;
        site.refuses(&[&["serve"][..], &flags].concat(), reason);
    }
    // After exit code 1 a supervisor would try again, until the token locked itself.
    for command in [&["serve"][..], &["key", "rotate"]] {
        assert!(site.run(&[command, &token[..5], &["4321"]].concat(), 2).contains("PIN is wrong"));
    }
    site.refuses(&[&["serve", "--pkcs11-key", "other"][..], &token].concat(), "none with that label");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_database_never_holds_a_password_and_with_encryption_no_payload() {
    for (flags, expected) in [(&[][..], &["the recipe"][..]), (ENCRYPT, &[])] {
        let url = isbm_test_postgres::new_database();
        let (_, secrets) = store_secrets(&Site::postgres(&url).serve(flags));
        let dump = isbm_test_postgres::dump(&url);
        let in_hex = |secret: &str| secret.bytes().map(|byte| format!("{byte:02x}")).collect::<String>();
        let found =
            secrets.into_iter().filter(|secret| dump.contains(secret) || dump.contains(&in_hex(secret)));
        assert_eq!(found.collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_key_is_the_same_however_its_file_was_saved() {
    let site = Site::sqlite().with("ISBM_STORE", "new/folder/bus.db").with("ISBM_KEY_FILE", "own.key");
    let hex = "fb".repeat(32);
    let utf16 = format!("\u{FEFF}{hex}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{FEFF}# ours\r\n\r\n  {} # new\r\n", hex.to_uppercase());
    let base64 = format!("{}+/s=\n", "+/v7".repeat(10));
    for bytes in [hex.into_bytes(), utf16, windows.into_bytes(), base64.into_bytes()] {
        site.write("own.key", &bytes);
        stop(site.serve(&[]));
        assert_eq!(site.read("own.key"), bytes);
    }
}

#[test]
fn after_a_rotation_the_new_key_alone_opens_every_message_and_token() {
    let site = Site::sqlite();
    let served = site.serve(ENCRYPT);
    let pair = Pair::create(&served);
    pair.post(&served, "1");
    site.write("old.key", site.read("bus.db.key"));
    assert!(site.run(ROTATE, 0).contains("of 1 message"));
    pair.post(&served, "2");
    stop(served);
    assert!(site.run(ROTATE, 0).contains("of 2 message"));

    site.refuses(&["serve", "--key-file", "old.key"], "is the wrong one");
    drop_old_keys(&site, "bus.db.key");
    assert_eq!(pair.drain(&site.serve(&[])), ["1", "2"]);
    site.refuses(&["key", "rotate", "--store", "missing.db"], "does not exist");
}

#[test]
fn a_rotation_that_is_cut_off_loses_nothing_and_can_be_finished() {
    let site = Site::sqlite();
    let served = site.serve(ENCRYPT);
    let pair = Pair::create(&served);
    let texts = ["1", "2", "3"].map(|text| (pair.post(&served, text), text).1);
    stop(served);
    // The rotation is stopped at its last stage by a trigger, as surely as by a signal at the right moment.
    let store = rusqlite::Connection::open(site.path("bus.db")).unwrap();
    let trap = "CREATE TRIGGER trap BEFORE UPDATE ON isbm_bodies BEGIN SELECT RAISE(FAIL, 'cut off'); END";
    store.execute_batch(trap).unwrap();
    site.refuses(ROTATE, "run it again");
    store.execute_batch("DROP TRIGGER trap").unwrap();

    let served = site.serve(ENCRYPT);
    assert_eq!(text_of(&pair.head(&served, "GET").1), "1");
    pair.post(&served, "4");
    stop(served);
    let keys = site.read("bus.db.key");
    assert!(site.run(ROTATE, 0).contains("of 3 message"));
    assert_eq!(site.read("bus.db.key"), keys, "it made another key");
    for delay in 0..20 {
        let mut rotation = site.command(&[], ROTATE).stdout(Stdio::null()).spawn().unwrap();
        std::thread::sleep(Duration::from_millis(4 * delay));
        rotation.kill().and_then(|()| rotation.wait()).unwrap();
    }
    site.run(ROTATE, 0);
    drop_old_keys(&site, "bus.db.key");
    assert_eq!(pair.drain(&site.serve(&[])), [&texts[..], &["4"]].concat());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn rotating_under_load_on_two_servers_loses_nothing() {
    let url = isbm_test_postgres::new_database();
    let site = Site::postgres(&url);
    history::survives(vec![site.serve(ENCRYPT), site.serve(ENCRYPT)], |fleet, _| {
        for _ in 0..2 {
            site.run(ROTATE, 0);
            let under_old_keys = "SELECT count(*) FROM isbm_bodies, isbm_store WHERE key_id <> current_key";
            assert_eq!(isbm_test_postgres::sql(&url, under_old_keys), "0");
            fleet.wait_for_posts(10);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_rotation_waits_until_every_server_has_the_new_key() {
    let site = Site::postgres(&isbm_test_postgres::new_database());
    let here = site.serve(ENCRYPT);
    site.write("copy.key", site.read("bus.key"));
    let there = site.serve(&["--encrypt-messages", "--key-file", "copy.key"]);
    let pair = Pair::create(&here);
    site.refuses(ROTATE, "1 running server(s) cannot find the new key");
    pair.post(&here, "1");
    pair.post(&there, "2");
    site.write("copy.key", site.read("bus.key"));
    assert!(site.run(ROTATE, 0).contains("of 2 message"));
    pair.post(&there, "3");
    assert_eq!(pair.drain(&there), ["1", "2", "3"]);
}

#[test]
#[ignore = "needs SoftHSM"]
fn a_store_moves_into_a_pkcs11_module_rotates_there_and_moves_out() {
    let (site, token) = with_token(Site::sqlite());
    let served = site.serve(ENCRYPT);
    let pair = Pair::create(&served);
    pair.post(&served, "1");
    stop(served);
    site.refuses(&[&["serve"][..], &token].concat(), "isbm key rotate");
    assert!(site.run(&[ROTATE, &token].concat(), 0).contains("pkcs11:"));
    std::fs::remove_file(site.path("bus.db.key")).unwrap();

    let served = site.serve(&[&token, ENCRYPT].concat());
    pair.post(&served, "2");
    assert!(site.run(&[ROTATE, &token].concat(), 0).contains("of 2 message"));
    pair.post(&served, "3");
    assert_eq!(text_of(&pair.head(&served, "GET").1), "1");
    stop(served);

    assert!(site.run(&[ROTATE, &token, &["--to-key-file"]].concat(), 0).contains("of 3 message"));
    assert_eq!(pair.drain(&site.serve(&[])), ["1", "2", "3"]);
}
