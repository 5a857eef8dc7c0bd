//! The config file and the state file.

use super::{Bridge, bus, bus_table, route};

fn valid() -> String {
    bus_table("a", "http://127.0.0.1:1", "")
        + &bus_table("b", "http://127.0.0.1:2", "")
        + &route("publications", "a", "b", "")
}

#[test]
fn an_error_names_the_file_the_key_and_the_fix() {
    let in_bus = |keys: &str| valid().replacen("[bus.a]", &format!("[bus.a]\n{keys}"), 1);
    let cases = [
        (String::new(), "bridge.toml: there is no route; add a [[publications]] or [[requests]] table"),
        (valid() + "topic = 'X'", "`publications[1].topic`: unknown key `topic`, expected one of"),
        (valid().replace("['T']", "[]"), "`publications[1].topics`: list at least one"),
        (
            valid().replace("bus = 'b'", "bus = 'c'"),
            "`publications[1].to.bus`: there is no such bus; add a [bus.c]",
        ),
        (valid().replace("bus = 'b'", "bus = 'a'"), "`publications[1].to`: it is the same as `from`"),
        (
            valid() + "rename = { X = 'Y' }",
            "`publications[1].rename.X`: it is not forwarded; add it to `topics`",
        ),
        (valid() + "expiry = 'soon'", "`publications[1].expiry`: write a time such as"),
        (valid() + "expiry = 0", "`publications[1].expiry`: every message would expire at once"),
        (
            valid() + "first_response = '1h'",
            "`publications[1].first_response`: publications have no responses",
        ),
        (
            valid() + &route("publications", "a", "b", ""),
            "`publications[2]`: an earlier route joins the same channels",
        ),
        (
            valid().replace("http://127.0.0.1:1", "plant:80"),
            "`bus.a.url`: write a URL that starts with http://",
        ),
        (in_bus("binding = 'soap'"), "`bus.a.binding`: the binding must be rest, soap11 or soap12"),
        (in_bus("binding = 'rest'\nrevision = 1.0"), "`bus.a`: ws-ISBM 1.0 has no REST binding"),
        (in_bus("password = 'hunter2'"), "`bus.a.username`: it is missing"),
        (
            in_bus("username = 'u'\npassword = { env = 'UNSET' }"),
            "`bus.a.password`: the variable UNSET is not set",
        ),
        (in_bus("ca = 'absent.pem'"), "`bus.a.ca`: cannot read absent.pem"),
        (
            in_bus("callback_url = 'http://127.0.0.1:3'"),
            "`bus.a.callback_url`: nothing listens there; set `listen`",
        ),
    ];
    for (config, expected) in cases {
        let (code, said) = Bridge::new(config).output(&["--dry-run"]);
        assert_eq!(code, Some(2), "{said}");
        assert!(
            said.starts_with("error: bridge.toml") && said.contains(expected) && !said.contains("hunter2"),
            "{said}"
        );
    }
}

#[test]
fn a_config_that_was_saved_on_windows_gives_the_same_routes() {
    let text = format!("\u{FEFF}{}rename = {{ T = 'Öl' }}", valid()).replace('\n', "\r\n");
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let routes = "publications a:/p -> b:/p\n  T -> Öl\n".to_owned();
        assert_eq!(Bridge::new(bytes).output(&["--dry-run"]), (Some(0), routes));
    }
}

#[test]
fn the_manuals_config_is_valid() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/bridge.md")).unwrap();
    let bridge = Bridge::new(manual.split("```toml").nth(1).unwrap().split("```").next().unwrap());
    std::fs::write(bridge.path("supplier.secret"), "pw\n").unwrap();
    let (code, said) = bridge.output(&["--dry-run"]);
    assert!(code == Some(0) && said.contains("requests "), "{said}");
}

#[tokio::test]
async fn a_state_file_that_is_in_use_newer_or_foreign_is_refused_and_left_alone() {
    let ((a, _), (b, _)) = (bus().await, bus().await);
    let config =
        bus_table("a", a.url(), "") + &bus_table("b", b.url(), "") + &route("publications", "a", "b", "");
    let mut bridge = Bridge::start(config).await;
    let path = bridge.path("bridge.state");
    let is_refused = |bridge: &Bridge, reason: &str| {
        let before = std::fs::read(&path).unwrap();
        let (code, said) = bridge.output(&["--close-unused"]);
        assert!(code == Some(1) && said.contains("bridge.state") && said.contains(reason), "{said}");
        assert!(std::fs::read(&path).unwrap() == before);
    };
    is_refused(&bridge, "another process has it");
    bridge.kill();
    for (change, reason) in
        [("user_version = 2", "version 2 of the format"), ("application_id = 7", "not a bridge's state file")]
    {
        rusqlite::Connection::open(&path).unwrap().execute_batch(&format!("PRAGMA {change}")).unwrap();
        is_refused(&bridge, reason);
    }
    std::fs::write(&path, "some other file\n".repeat(100)).unwrap();
    is_refused(&bridge, "name another file with `state`");
}

#[cfg(unix)]
#[tokio::test]
async fn sigterm_ends_it_with_exit_code_0_and_the_state_is_private() {
    use std::os::unix::fs::PermissionsExt;

    let ((a, _), (b, _)) = (bus().await, bus().await);
    let config =
        bus_table("a", a.url(), "") + &bus_table("b", b.url(), "") + &route("requests", "a", "b", "");
    let mut bridge = Bridge::start(config).await;
    let child = bridge.child.as_mut().unwrap();
    std::process::Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(0));
    assert_eq!(bridge.path("bridge.state").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
