//! Routes that change a message's content.

use std::collections::BTreeSet;

use axum::http::{HeaderMap, StatusCode};

use super::*;

/// A route within the bus's `/p` or `/r`, from one topic to another.
fn within(kind: &str, from: &str, to: &str, more: &str) -> String {
    route(kind, "a", "a", &format!("name = '{from}'\nrename.{from} = '{to}'\n{more}"))
        .replace("['T']", &format!("['{from}']"))
}

fn shell(script: &str) -> String {
    format!("command = ['/bin/sh', '-c', '''{script}''']")
}

fn refused(bridge: &Bridge) -> BTreeSet<String> {
    let files = bridge.path("bridge.refused").read_dir().unwrap().map(|file| file.unwrap().path());
    files
        .filter(|path| path.extension().unwrap() == "body")
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn two_routes_on_one_channel_go_into_the_standard_format_and_out_and_keep_what_fails() {
    let (server, client) = bus().await;
    let script = r#"read x; case $x in bad) echo no good >&2; exit 3;; slow) exec sleep 60;; empty) ;; *) echo "<a>$x</a>";; esac"#;
    let config = bus_table("a", server.url(), "")
        + &within(
            "publications",
            "Erp",
            "Standard",
            &format!("transform = {{ {}, timeout = '3s' }}", shell(script)),
        )
        + &within(
            "publications",
            "Standard",
            "Mes",
            "transform = { command = ['/usr/bin/tr', 'a', 'b'], media_type = 'text/csv' }",
        );
    let bridge = Bridge::start(config).await;
    let (mut standard, mut mes) =
        (client.subscribe("/p", ["Standard"]).await.unwrap(), client.subscribe("/p", ["Mes"]).await.unwrap());
    let publisher = client.publisher("/p").await.unwrap();
    let ids = publisher
        .send(["1", "bad", "slow", "empty", "2"].map(|text| publisher.publish(["Erp"], text)))
        .await
        .unwrap();
    for (number, id) in [(1, &ids[0]), (2, &ids[4])] {
        let (first, second) = (take(&mut standard).await, take(&mut mes).await);
        assert_eq!((text(&first), first.content.is_xml()), (&*format!("<a>{number}</a>\n"), true));
        assert_eq!(
            (text(&second), second.content.media_type()),
            (&*format!("<b>{number}</b>\n"), Some("text/csv"))
        );
        assert_eq!(second.original_message_id.as_deref(), Some(id.as_str()));
    }
    assert_eq!(refused(&bridge), ["bad", "empty", "slow"].map(String::from).into());
    bridge.logs("exit status: 3: no good", 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_transforms_requests_and_responses_and_is_waited_for_while_it_is_away() {
    let (server, client) = bus().await;
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let both = format!("transform.url = '{url}/there'\ntransform_responses.url = '{url}/back'");
    let bridge =
        Bridge::start(bus_table("a", server.url(), "") + &within("requests", "Own", "Standard", &both)).await;
    let (requester, mut responder) =
        (client.requester("/r").await.unwrap(), client.responder("/r", ["Standard"]).await.unwrap());
    requester.post_request("Own", "bad").await.unwrap();
    let request = requester.post_request("Own", "question").await.unwrap();
    bridge.logs("cannot connect to the transform", 1).await;

    let service = async |uri: axum::http::Uri, headers: HeaderMap, body: String| {
        let status = if body == "bad" { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::OK };
        (
            status,
            [("content-type", "text/csv")],
            format!("{uri},{},{body}", headers["content-type"].to_str().unwrap()),
        )
    };
    tokio::spawn(async move {
        axum::serve(socket.listen(8).unwrap(), axum::Router::new().fallback(service)).await
    });
    let asked = soon(responder.next()).await.unwrap().unwrap();
    assert_eq!((text(&asked), asked.content.media_type()), ("/there,text/plain,question", Some("text/csv")));
    responder.post_response(&asked.id, "answer").await.unwrap();
    let answered = soon(requester.responses(request).next()).await.unwrap().unwrap();
    assert_eq!(text(&answered), "/back,text/plain,answer");
    assert_eq!(refused(&bridge), ["bad".to_owned()].into());
}

#[tokio::test(flavor = "multi_thread")]
async fn killing_the_bridge_amid_transforms_loses_nothing_and_repeats_nothing() {
    let (server, client) = bus().await;
    let transform = format!("transform = {{ {} }}", shell("read x; echo $x >>seen; printf new-$x"));
    let mut bridge =
        Bridge::start(bus_table("a", server.url(), "") + &within("publications", "T", "U", &transform)).await;
    let (mut subscription, publisher) =
        (client.subscribe("/p", ["U"]).await.unwrap(), client.publisher("/p").await.unwrap());
    publisher.send((0..300).map(|number| publisher.publish(["T"], number.to_string()))).await.unwrap();
    for reached in ["5", "40", "150"] {
        while !std::fs::read_to_string(bridge.path("seen"))
            .unwrap_or_default()
            .lines()
            .any(|line| line == reached)
        {
            assert!(bridge.child.as_mut().unwrap().try_wait().unwrap().is_none());
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        bridge.kill();
        bridge.run().await;
    }
    publisher.publish(["T"], "300").await.unwrap();
    for number in 0..=300 {
        assert_eq!(text(&take(&mut subscription).await), format!("new-{number}"));
    }
}
