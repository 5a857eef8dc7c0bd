//! SIGHUP and `isbm serve --check`.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::served::{Served, serve_command};
use crate::waiting::{signal, wait_until};

/// A folder with `isbm.toml` in it.
struct Site(tempfile::TempDir);

impl Site {
    fn new(config: &str) -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("isbm.toml", config);
        site
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn command(&self, flags: &[&str]) -> Command {
        let mut command = serve_command(&["--config", "isbm.toml"]);
        command.env("ISBM_LISTEN", "127.0.0.1:0").args(flags).current_dir(&self.0);
        command
    }

    fn serve(&self, flags: &[&str]) -> Served {
        Served::start(&mut self.command(flags))
    }

    /// Gives what the server logged of it.
    fn reload(&self, served: &Served, config: &str) -> String {
        self.write("isbm.toml", config);
        let before = served.log().len();
        signal("HUP", served.child.id());
        wait_until("the reload was logged", || {
            served.log()[before..].contains("event=\"config_") && served.log().ends_with('\n')
        });
        served.log().split_off(before)
    }
}

fn login(pair: &str) -> String {
    format!("authorization: Basic {}\r\n", BASE64_STANDARD.encode(pair))
}

fn channel(uri: &str, more: &str) -> String {
    format!("[[channel]]\nuri = '{uri}'\ntype = 'Publication'\n{more}\n")
}

fn token(password: &str) -> String {
    format!("tokens = [{{ username = 'erp', password = '{password}' }}]")
}

/// The status that GetChannel gives each of these credentials, where an empty one is none.
fn statuses<const N: usize>(served: &Served, uri: &str, pairs: [&str; N]) -> [u16; N] {
    let header = |pair: &str| if pair.is_empty() { String::new() } else { login(pair) };
    pairs.map(|pair| served.call(&format!("GET /channels/{uri}"), &header(pair), "").0)
}

fn post(served: &Served, publisher: &str, headers: &str, text: &str) -> u16 {
    let body = json!({ "topics": ["T"], "messageContent": { "mediaType": "text/plain", "content": text } });
    served.call(&format!("POST /sessions/{publisher}/publications"), headers, body.to_string()).0
}

#[test]
fn a_reload_takes_channels_tokens_and_when_full_and_keeps_sessions_and_messages() {
    let limit = "limits.queue_messages = 2\n";
    let site = Site::new(&format!("{limit}{}", channel("c", &token("old"))));
    let (served, old, new) = (site.serve(&[]), login("erp:old"), login("erp:new"));
    let (publisher, subscriber) = (served.open("publication", &old), served.open("subscription", &old));
    assert_eq!(["1", "2", "3"].map(|text| post(&served, &publisher, &old, text)), [201, 201, 503]);

    site.write("erp.password", "new");
    let from_file =
        "when_full = 'drop-oldest'\ntokens = [{ username = 'erp', password = { file = 'erp.password' } }]";
    let log = site.reload(&served, &format!("{limit}{}{}", channel("c", from_file), channel("added", "")));
    assert!(log.contains("\"config_reloaded\"") && !log.contains("restart_needed"), "{log}");
    assert_eq!([&old, &new].map(|headers| post(&served, &publisher, headers, "4")), [404, 201]);
    let head = served.call(&format!("GET /sessions/{subscriber}/publication"), &new, "").1;
    assert_eq!(head["messageContent"]["content"], "2");
    assert_eq!(statuses(&served, "added", [""]), [200]);

    let log = site.reload(&served, limit);
    assert_eq!(log.matches("no longer in the config").count(), 2, "{log}");
    assert_eq!(post(&served, &publisher, &new, "5"), 503);
}

#[test]
fn a_reload_takes_identities_and_roles_and_a_flag_still_outranks_the_file() {
    let identity = |name: &str, role: &str| {
        format!("[[identity]]\nname = '{name}'\nusername = '{name}'\npassword = 'p'\nroles.{role} = ['c']\n")
    };
    let site = Site::new(&channel("c", ""));
    let served = site.serve(&["--admin", "root:flag"]);
    let publisher = served.open("publication", "");
    let posts = || ["erp:p", "mes:p"].map(|pair| post(&served, &publisher, &login(pair), "x"));
    let is_listed_only =
        || served.call("GET /configuration/supported-operations", "", "").1["isWhitelistRequired"].take();
    assert_eq!((posts(), is_listed_only()), ([201, 201], json!(false)));

    site.reload(&served, &format!("admin = 'root:file'\n{}", identity("erp", "publish")));
    assert_eq!((posts(), is_listed_only()), ([201, 403], json!(true)));
    assert_eq!(
        ["root:flag", "root:file"].map(|pair| served.call("GET /admin/status", &login(pair), "").0),
        [200, 401]
    );

    site.reload(&served, &(identity("erp", "subscribe") + &identity("mes", "publish")));
    assert_eq!(posts(), [404, 201]);
    assert!(site.reload(&served, "").contains("now answers any caller"));
}

#[test]
fn a_file_with_a_mistake_anywhere_changes_nothing_and_the_log_names_the_mistake() {
    let site =
        Site::new(&format!("admin = 'root:old'\n{}{}", channel("c", &token("old")), channel("other", "")));
    let served = site.serve(&[]);
    let sound = format!("admin = 'root:new'\n{}{}", channel("added", ""), channel("c", &token("new-secret")));
    for (config, words) in [
        (format!("{sound}[[channel"), "line 10"),
        (format!("base_path = '/admin'\n{sound}"), "base_path"),
        (format!("{sound}[[channel]]\nuri = 'other'\ntype = 'Request'"), "has it as a Publication channel"),
        (format!("{sound}{}", channel(&"x".repeat(2_000), "")), "name_bytes"),
        // The file is sound as a whole, but the running server has no [jwt].
        (
            format!(
                "{sound}[[identity]]\nname = 'a'\njwt_subject = 'a'\n\
                 [jwt]\nissuer = 'i'\naudience = 'a'\nalgorithms = ['HS256']\nsecret = '{}'",
                "s".repeat(32)
            ),
            "jwt_subject",
        ),
    ] {
        let log = site.reload(&served, &config);
        assert!(
            log.contains("config_refused") && log.contains(words) && !log.contains("new-secret"),
            "{log}"
        );
        assert_eq!(statuses(&served, "c", ["erp:old"]), [200]);
        assert_eq!(statuses(&served, "added", [""]), [404]);
        assert_eq!(served.call("GET /admin/status", &login("root:old"), "").0, 200);
    }
}

#[test]
fn a_changed_key_that_needs_a_restart_is_named_and_the_rest_is_taken() {
    let site = Site::new("limits.topics = 9\nlimits.channels = 5");
    let served = site.serve(&[]);
    let config =
        format!("base_path = '/rest'\nlimits.topics = 9\nhttp.connections = 7\n{}", channel("c", ""));
    for _ in 0..2 {
        let log = site.reload(&served, &config);
        let named: Vec<_> = log.split("key=\"").skip(1).filter_map(|rest| rest.split('"').next()).collect();
        assert_eq!(named, ["base_path", "http.connections", "limits.channels"], "{log}");
        assert_eq!(statuses(&served, "c", [""]), [200]);
    }
}

#[test]
fn deleting_the_last_token_lets_nobody_in_until_there_is_one_again() {
    for rules in ["store = 'bus.db'\n", "store = 'bus.db'\ntoken_required = true\n"] {
        let config = |tokens: &str| format!("{rules}{}", channel("c", tokens));
        let site = Site::new(&config(&token("old")));
        drop(site.serve(&[]));

        site.write("isbm.toml", &config("tokens = []"));
        let served = site.serve(&[]);
        assert!(served.log().contains("nobody can use this channel"), "{}", served.log());
        assert_eq!(statuses(&served, "c", ["erp:old", ""]), [404, 404]);

        site.reload(&served, &config(&token("new")));
        assert_eq!(statuses(&served, "c", ["erp:new"]), [200]);
        assert!(site.reload(&served, &config("tokens = []")).contains("nobody can use this channel"));
        assert_eq!(statuses(&served, "c", ["erp:new", ""]), [404, 404]);
    }
}

#[test]
fn where_the_config_does_not_decide_who_gets_in_the_log_says_who_does() {
    let site = Site::new(&(channel("open", "tokens = []") + &channel("c", &token("old"))));
    let served = site.serve(&[]);
    assert!(served.log().contains("anyone can use this channel"), "{}", served.log());
    assert_eq!(statuses(&served, "open", [""]), [200]);
    assert!(site.reload(&served, &channel("c", "")).contains("keeps the tokens that it has"));
    assert_eq!(statuses(&served, "c", ["erp:old", ""]), [200, 404]);
}

#[test]
fn without_a_config_file_sighup_is_survived() {
    let served = Served::start(&mut serve_command(&["--listen", "127.0.0.1:0"]));
    signal("HUP", served.child.id());
    wait_until("it was logged", || served.log().contains("without --config"));
    assert_eq!(served.call("GET /channels", "", "").0, 200);
}

#[test]
fn check_finds_mistakes_and_touches_neither_the_store_nor_the_address() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for (config, code, words) in [
        (format!("store = 'bus.db'\n{}", channel("c", &token("p"))), 0, "valid"),
        ("stoer = 'bus.db'".into(), 2, "stoer"),
        ("log_level = 'loud'".into(), 2, "log_level"),
        ("tls_cert = 'no.pem'\ntls_key = 'no.key'".into(), 2, "no.pem"),
        ("admin = { env = 'NOT_SET' }".into(), 2, "NOT_SET"),
        ("store = 'postgres://isbm@127.0.0.1:1/isbm'".into(), 2, "--key-file"),
        ("store = 'postgres://isbm@127.0.0.1:1/isbm?sslmode=x'\nkey_file = 'k'".into(), 2, "sslmode"),
        (format!("limits.name_bytes = 3\n{}", channel("long", "")), 2, "channel[1]"),
    ] {
        let site = Site::new(&config);
        let output = site.command(&["--check", "--listen", &address]).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.code() == Some(code) && said.contains(words), "{config}\n{said}");
        assert_eq!(std::fs::read_dir(&site.0).unwrap().count(), 1);
    }
}
