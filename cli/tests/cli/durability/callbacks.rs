//! Callbacks are made at least once, whichever server dies.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use super::*;

/// Waits for a callback, and gives the id of its message.
fn next_call(listener: &TcpListener) -> (String, TcpStream) {
    let mut accepted = None;
    wait_until("a callback came", || {
        accepted = listener.accept().ok();
        accepted.is_some()
    });
    let (socket, _) = accepted.unwrap();
    socket.set_nonblocking(false).unwrap();
    let line = BufReader::new(&socket).lines().next().unwrap().unwrap();
    (line.split(' ').nth(1).unwrap().rsplit('/').next().unwrap().into(), socket)
}

/// `first` is killed in the middle of a call, and `successor` gives the server that is left.
fn owed_callbacks_outlive(first: Served, successor: impl FnOnce() -> Box<dyn FnOnce() -> Served>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let pair = Pair::create(&first);
    let session =
        json!({ "topics": ["T"], "listenerUrl": format!("http://{}", listener.local_addr().unwrap()) });
    assert_eq!(first.call("POST /channels/c/subscription-sessions", ERP, session.to_string()).0, 201);
    let ids = ["1", "2", "3"].map(|text| pair.post(&first, text));
    let (id, _unanswered) = next_call(&listener);
    assert_eq!(id, ids[0]);
    let successor = successor();
    drop(first);

    let _running = successor();
    let mut heard = Vec::new();
    while heard.last() != ids.last() {
        let (id, mut socket) = next_call(&listener);
        let _ = socket.write_all(b"HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
        let _ = socket.read_to_end(&mut Vec::new());
        heard.push(id);
    }
    heard.dedup();
    assert_eq!(heard, ids);
}

#[test]
fn callbacks_that_were_owed_at_a_crash_are_made_after_it() {
    let site = Site::sqlite();
    owed_callbacks_outlive(site.serve(&[]), || Box::new(move || site.serve(&[])));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_running_server_takes_over_the_callbacks_of_one_that_was_killed() {
    let site = Site::postgres(&isbm_test_postgres::new_database());
    owed_callbacks_outlive(site.serve(&[]), || {
        let second = site.serve(&[]);
        Box::new(|| second)
    });
}
