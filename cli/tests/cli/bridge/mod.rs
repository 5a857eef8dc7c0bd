//! `isbm bridge`, as a process between real servers.

mod batches;
mod changes;
mod config;
mod crashes;
mod forwarding;
mod loops;
mod relay;
#[cfg(unix)]
mod transforms;

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;

use isbm_client::{ChannelType, Client, Message, Subscription};
use isbm_server::{Config, Server};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(300);

/// `/p` carries publications and `/r` requests.
const CHANNELS: &str =
    "[[channel]]\nuri = '/p'\ntype = 'Publication'\n[[channel]]\nuri = '/r'\ntype = 'Request'\n";

async fn bus_with(config: &str) -> (Server, Client) {
    let server =
        Server::start_with(Config::from_toml(&format!("{config}\n{CHANNELS}")).unwrap()).await.unwrap();
    let client = Client::builder(server.url()).timeout(PATIENCE).build().unwrap();
    assert_eq!(client.channel("/p").await.unwrap().channel_type, ChannelType::Publication);
    (server, client)
}

async fn bus() -> (Server, Client) {
    bus_with("").await
}

fn bus_table(name: &str, url: &str, more: &str) -> String {
    format!("[bus.{name}]\nurl = '{url}'\npoll_interval = '50ms'\n{more}\n")
}

/// A route for the topic `T`, between two buses' `/p` or `/r`.
fn route(kind: &str, from: &str, to: &str, more: &str) -> String {
    let channel = &kind[..1];
    format!(
        "[[{kind}]]\nfrom = {{ bus = '{from}', channel = '/{channel}' }}\nto = {{ bus = '{to}', channel = '/{channel}' }}\ntopics = ['T']\n{more}\n"
    )
}

struct Bridge {
    folder: TempDir,
    child: Option<Child>,
}

impl Bridge {
    fn new(config: impl AsRef<[u8]>) -> Self {
        let bridge = Self { folder: tempfile::tempdir().unwrap(), child: None };
        bridge.configure(config);
        bridge
    }

    async fn start(config: String) -> Self {
        let mut bridge = Self::new(config);
        bridge.run().await;
        bridge
    }

    fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    fn configure(&self, config: impl AsRef<[u8]>) {
        std::fs::write(self.path("bridge.toml"), config).unwrap();
    }

    fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.env_clear().current_dir(&self.folder).args([
            "bridge",
            "--config",
            "bridge.toml",
            "--log-level",
            "debug",
        ]);
        command
    }

    /// For a run that ends by itself: its exit code, and all that it wrote.
    fn output(&self, arguments: &[&str]) -> (Option<i32>, String) {
        let output = self.command().args(arguments).output().unwrap();
        (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    /// Starts it with a new log, and waits until every route is open.
    async fn run(&mut self) {
        let routes = std::fs::read_to_string(self.path("bridge.toml")).unwrap().matches("from = ").count();
        self.child = Some(self.command().stderr(File::create(self.path("log")).unwrap()).spawn().unwrap());
        self.logs("the route is open", routes).await;
    }

    fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = (child.kill(), child.wait());
        }
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    async fn logs(&self, text: &str, times: usize) {
        let started = tokio::time::Instant::now();
        while self.log().matches(text).count() < times {
            assert!(started.elapsed() < PATIENCE, "it never logged {text:?}");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            println!("{}", self.log());
        }
    }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it happens in time")
}

async fn take(subscription: &mut Subscription) -> Message {
    let delivery = soon(subscription.next()).await.unwrap().unwrap();
    delivery.ack().await.unwrap();
    delivery.into_message()
}

fn text(message: &Message) -> &str {
    message.content.as_str().unwrap()
}

/// The next messages must be these.
async fn takes(subscription: &mut Subscription, texts: &[&str]) {
    for expected in texts {
        assert_eq!(text(&take(subscription).await), *expected);
    }
}
