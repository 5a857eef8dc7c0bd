//! Signalling a process, and waiting for what follows.

use std::process::Command;
use std::time::{Duration, Instant};

pub const PATIENCE: Duration = Duration::from_secs(120);

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn signal(name: &str, process: impl ToString) {
    assert!(
        Command::new("sh")
            .args(["-c", "kill -s $0 $1", name, &process.to_string()])
            .status()
            .unwrap()
            .success()
    );
}
