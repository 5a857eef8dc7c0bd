//! That nothing acknowledged is lost, whatever happens to the server, its disk or its database.

mod callbacks;
mod crashes;
mod failover;
mod files;
#[cfg(target_os = "linux")]
mod full_disk;
mod history;
mod keys;
mod libpq;
mod postgres;
#[cfg(target_os = "linux")]
mod syncing;
mod workers;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::served::Served;
use crate::waiting::{PATIENCE, signal, wait_until};

/// The credentials `erp:opensesame`.
const ERP: &str = "authorization: Basic ZXJwOm9wZW5zZXNhbWU=\r\n";

/// A store, and a scratch folder in which the commands run.
struct Site {
    folder: tempfile::TempDir,
    /// Variables for every command.
    variables: Vec<(&'static str, OsString)>,
}

impl Site {
    /// `bus.db`, with its key beside it.
    fn sqlite() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), variables: Vec::new() }.with("ISBM_STORE", "bus.db")
    }

    fn postgres(url: &str) -> Self {
        Self::sqlite().with("ISBM_STORE", url).with("ISBM_KEY_FILE", "bus.key")
    }

    fn with(mut self, name: &'static str, value: impl Into<OsString>) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// `isbm` with these arguments, as the last arguments of `wrapper`.
    fn command(&self, wrapper: &[&str], arguments: &[&str]) -> Command {
        let words = [wrapper, &[env!("CARGO_BIN_EXE_isbm")], arguments].concat();
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).current_dir(&self.folder).env_clear().env("ISBM_LISTEN", "127.0.0.1:0");
        command
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .envs(self.variables.iter().cloned());
        command
    }

    fn serve(&self, flags: &[&str]) -> Served {
        Served::start(&mut self.command(&[], &[&["serve"], flags].concat()))
    }

    /// What a command prints, once it has ended with this code.
    #[track_caller]
    fn run(&self, arguments: &[&str], code: i32) -> String {
        let mut command = self.command(&[], arguments);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let started = Instant::now();
        while child.try_wait().unwrap().is_none() && started.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = child.kill();
        let output = child.wait_with_output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(code), "{text}");
        text
    }

    #[track_caller]
    fn refuses(&self, arguments: &[&str], reason: &str) {
        let text = self.run(arguments, 1);
        assert!(text.contains(reason), "{text}");
    }
}

/// The channel `c`, which takes [`ERP`], with a publisher and a subscriber.
struct Pair {
    publisher: String,
    subscriber: String,
}

impl Pair {
    fn create(served: &Served) -> Self {
        let token = json!({ "username": "erp", "password": "opensesame" });
        let channel = json!({ "uri": "c", "channelType": "Publication", "securityTokens": [token] });
        assert_eq!(served.call("POST /channels", "", channel.to_string()).0, 201);
        Self { publisher: served.open("publication", ERP), subscriber: served.open("subscription", ERP) }
    }

    fn try_post(&self, served: &Served, text: &str) -> (u16, Value) {
        served.call(&format!("POST /sessions/{}/publications", self.publisher), ERP, publication(text))
    }

    /// Gives the message's id.
    #[track_caller]
    fn post(&self, served: &Served, text: &str) -> String {
        let (status, reply) = self.try_post(served, text);
        assert_eq!(status, 201, "{reply}\n{}", served.log());
        reply["messageId"].as_str().unwrap().into()
    }

    fn head(&self, served: &Served, method: &str) -> (u16, Value) {
        served.call(&format!("{method} /sessions/{}/publication", self.subscriber), ERP, "")
    }

    /// Reads and removes until the queue is empty, and gives the texts.
    #[track_caller]
    fn drain(&self, served: &Served) -> Vec<String> {
        let mut texts = Vec::new();
        loop {
            match self.head(served, "GET") {
                (200, message) => texts.push(text_of(&message)),
                (404, fault) if fault.to_string().contains("message") => return texts,
                other => panic!("{other:?}\n{}", served.log()),
            }
            assert_eq!(self.head(served, "DELETE").0, 204, "{}", served.log());
        }
    }
}

fn publication(text: &str) -> String {
    json!({ "topics": ["T"], "messageContent": { "mediaType": "text/plain", "content": text } }).to_string()
}

fn text_of(message: &Value) -> String {
    message["messageContent"]["content"].as_str().unwrap().into()
}

fn contains(bytes: &[u8], part: impl AsRef<[u8]>) -> bool {
    bytes.windows(part.as_ref().len()).any(|window| window == part.as_ref())
}

/// Stops it as a service manager does.
fn stop(mut served: Served) {
    signal("TERM", served.child.id());
    assert!(served.child.wait().unwrap().success(), "{}", served.log());
}
