//! The server as its operator meets it.

mod api;
mod metrics;
mod origins;
mod page;
mod set_aside;

use isbm_server::Server;

use crate::rig::{Caller, start};

/// A server with an administrator and this config, a stranger, and the administrator.
async fn administered(config: &str) -> (Server, Caller, Caller) {
    let (server, stranger) = start(&format!("admin = 'root:toor'\n{config}")).await;
    let admin = stranger.login("root", "toor");
    (server, stranger, admin)
}

/// The admin API's path for a session.
async fn path_of(admin: &Caller, session: &str) -> String {
    let found = admin.get(&format!("/admin/sessions?search={}", &session[..8])).await.expect(200).json();
    format!("/admin/sessions/{}", found["sessions"][0]["handle"].as_str().unwrap())
}
