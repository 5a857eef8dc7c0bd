//! Callers, listeners and certificates for tests.
//!
//! The caller writes its JSON and XML by hand, so that a mistake in our descriptions or in the generator cannot
//! cancel itself out between client and server.

mod caller;
mod listener;
mod operations;
mod pki;
mod socket;

use std::time::Duration;

pub use caller::{Caller, Reply, envelope, escape, segment};
use isbm_server::{Config, Server};
pub use listener::Listener;
pub use operations::{Binding, Kind, Operation};
pub use pki::Authority;
pub use socket::Socket;

/// Far longer than anything takes, even on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A server with this config, and a stranger to call it.
pub async fn start(config: &str) -> (Server, Caller) {
    let server = Server::start_with(Config::from_toml(config).unwrap()).await.unwrap();
    let caller = Caller::new(server.url());
    (server, caller)
}

pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(PATIENCE, waiting).await.unwrap_or_else(|_| panic!("never happened: {what}"));
}

/// Runs a script of `tests/python/`, which fails the test by exiting with an error.
pub async fn run_python(script: &str, arguments: &[&str]) {
    let python = std::env::var("ISBM_PYTHON")
        .expect("ISBM_PYTHON names a Python with tests/requirements.txt installed");
    let script = format!("{}/python/{script}", env!("CARGO_MANIFEST_DIR"));
    let scratch = tempfile::tempdir().unwrap();
    let mut command = tokio::process::Command::new(python);
    let output = command
        .arg("-B")
        .arg(&script)
        .args(arguments)
        .current_dir(&scratch)
        .kill_on_drop(true)
        .output()
        .await
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script} failed:\n{said}");
    println!("{said}");
}
