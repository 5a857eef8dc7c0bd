//! That an error names its real cause.

use super::*;

#[test]
fn a_missing_channel_is_named() {
    let user = User::new("");
    for command in
        ["channel get", "channel delete", "publish --topic T", "subscribe --topic T", "request --topic T"]
    {
        user.run(&format!("{command} /Plant/Absent"), "x").fails(1, "ChannelFault for /Plant/Absent");
    }
}

#[test]
fn https_to_a_plain_port_is_told_to_use_http() {
    let user = User::new("");
    for command in ["info", "status"] {
        let ran = user.run(&format!("{command} --url https://{}", user.served.address), "");
        assert!(!ran.err.contains("--ca"), "{}", ran.err);
        ran.fails(1, "does not speak TLS; try http://");
    }
}

#[test]
fn a_dead_proxy_is_named_without_its_password() {
    let user = User::new("");
    // A socket that is bound and does not listen refuses connections, and keeps its port from others.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let proxy = socket.local_addr().unwrap();
    for subcommand in ["info", "status"] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.arg(subcommand).env_clear().env("ISBM_URL", &user.served.address);
        let output = command.env("HTTP_PROXY", format!("http://u:hunter2@{proxy}")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains(&format!("the proxy {proxy}")) && said.contains("NO_PROXY"), "{said}");
        assert!(!said.contains("hunter2") && !said.contains("start a bus"), "{said}");
    }
}
