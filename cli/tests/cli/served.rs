//! A running `isbm serve`, and plain HTTP calls to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

pub struct Served {
    pub child: Child,
    pub address: String,
    /// What it printed on starting.
    pub banner: String,
    log: tempfile::NamedTempFile,
}

/// `isbm serve` with none of the settings that the test's own environment may hold.
pub fn serve_command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
    command.env_clear().arg("serve").args(arguments);
    command
}

impl Served {
    /// The command must listen on port 0.
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        Self::start_logging_to(command.stderr(log.reopen().unwrap()), log)
    }

    /// The log goes to `child.stderr`.
    pub fn start_with_piped_log(command: &mut Command) -> Self {
        Self::start_logging_to(command.stderr(Stdio::piped()), tempfile::NamedTempFile::new().unwrap())
    }

    fn start_logging_to(command: &mut Command, log: tempfile::NamedTempFile) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let (mut output, mut banner) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        while !banner.contains("security") && output.read_line(&mut banner).unwrap() > 0 {}
        let address = banner
            .split("://")
            .nth(1)
            .and_then(|rest| rest.split(['\n', ' ', '"']).next())
            .unwrap_or_default()
            .to_owned();
        let served = Self { child, address, banner, log };
        assert!(!served.address.is_empty(), "it did not start: {}", served.log());
        served
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn connect(&self) -> TcpStream {
        let socket = TcpStream::connect(&self.address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        socket
    }

    /// `request` is a method and a path, and each of `headers` ends in CRLF. A broken connection is status 0.
    pub fn call(&self, request: &str, headers: &str, body: impl AsRef<[u8]>) -> (u16, Value) {
        let reply = self.exchange(request, headers, body);
        let json = reply.split_once("\r\n\r\n").and_then(|(_, body)| serde_json::from_str(body).ok());
        (reply.get(9..12).and_then(|status| status.parse().ok()).unwrap_or(0), json.unwrap_or_default())
    }

    /// The same, and gives the whole reply as text.
    pub fn exchange(&self, request: &str, headers: &str, body: impl AsRef<[u8]>) -> String {
        let (mut socket, body, mut reply) = (self.connect(), body.as_ref(), String::new());
        let head = format!(
            "{request} HTTP/1.1\r\nconnection: close\r\ncontent-length: {}\r\n{headers}\r\n",
            body.len()
        );
        // A refusal can come, and the connection close, before all is sent.
        let _ = socket.write_all(head.as_bytes()).and_then(|()| socket.write_all(body));
        let _ = socket.read_to_string(&mut reply);
        reply
    }

    /// Opens a session of this kind on the channel `c`.
    pub fn open(&self, kind: &str, headers: &str) -> String {
        let (_, session) =
            self.call(&format!("POST /channels/c/{kind}-sessions"), headers, r#"{"topics":["T"]}"#);
        session["sessionId"].as_str().unwrap().to_owned()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
