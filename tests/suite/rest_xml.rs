//! REST with XML bodies.

use isbm_client::Content;
use isbm_server::Server;
use isbm_wire::http::{Method, Tls};

struct Xml {
    server: Server,
    http: reqwest::Client,
}

impl Xml {
    async fn start() -> Self {
        Self {
            server: Server::start().await.unwrap(),
            http: Tls::new().client_builder().unwrap().build().unwrap(),
        }
    }

    /// `request` is a method and a path. It gives the status and the body.
    async fn call(&self, request: &str, body: &str) -> (u16, String) {
        let (method, path) = request.split_once(' ').unwrap();
        let request =
            self.http.request(method.parse::<Method>().unwrap(), format!("{}{path}", self.server.url()));
        let request = request.header("content-type", "application/xml").header("accept", "application/xml");
        let reply = request.basic_auth("u", Some("p")).body(body.to_owned()).send().await.unwrap();
        (reply.status().as_u16(), reply.text().await.unwrap())
    }

    /// The text of each element with this name, in a reply that must have this status.
    async fn texts(&self, request: &str, body: &str, status: u16, name: &str) -> Vec<String> {
        let reply = self.call(request, body).await;
        assert_eq!(reply.0, status, "{request}: {}", reply.1);
        let document = roxmltree::Document::parse(&reply.1).unwrap();
        let named = document.descendants().filter(|node| node.has_tag_name(name));
        named.map(|node| node.text().unwrap_or_default().to_owned()).collect()
    }
}

#[tokio::test]
async fn channels_tokens_discovery_and_faults_travel_as_xml() {
    let xml = Xml::start().await;
    let token = "<username>u</username><password>p</password>";
    let channel = format!(
        "<Channel><uri>c</uri><channelType>Request</channelType><securityTokens>{token}</securityTokens></Channel>"
    );
    assert_eq!(xml.texts("POST /channels", &channel, 201, "uri").await, ["c"]);
    assert_eq!(xml.texts("POST /channels", &channel, 409, "ChannelFault").await.len(), 1);
    assert_eq!(xml.texts("GET /channels", "", 200, "channelType").await, ["Request"]);
    assert!(xml.server.client().channels().await.unwrap().is_empty(), "the token locks it");

    let tokens = format!("<securityTokens><SecurityToken>{token}</SecurityToken></securityTokens>");
    assert_eq!(xml.call("DELETE /channels/c/security-tokens", &tokens).await.0, 204);
    assert_eq!(xml.server.client().channels().await.unwrap().len(), 1);

    let discovery = "GET /configuration/supported-operations";
    assert_eq!(xml.texts(discovery, "", 200, "isXMLFilteringEnabled").await, ["true"]);
    for (body, cause) in [
        (channel.replace("securityTokens", "securityToken"), "securityTokens"),
        ("<Channel>".into(), "the body"),
    ] {
        let fault = xml.texts("POST /channels", &body, 400, "fault").await;
        assert!(fault[0].contains(cause), "{fault:?}");
    }
}

#[tokio::test]
async fn content_crosses_between_xml_and_json_bodies_unchanged() {
    let xml = Xml::start().await;
    let client = xml.server.client();
    client.create_channel("c", isbm_client::ChannelType::Publication).await.unwrap();
    let json_reader = client.subscribe("c", ["B"]).await.unwrap();
    let opening = "<Session><topics>A</topics><topics>B</topics></Session>";
    let xml_reader =
        xml.texts("POST /channels/c/subscription-sessions", opening, 201, "sessionId").await.remove(0);
    let publisher = client.publisher("c").await.unwrap();
    let read = format!("GET /sessions/{xml_reader}/publication");

    for (media_type, written, expected) in [
        (
            "application/xml",
            "<Order id='7'><!-- a --></Order>",
            Content::xml("<Order id='7'><!-- a --></Order>"),
        ),
        (
            "application/json",
            r#"{"b": 1.0, "a": "&lt;"}"#,
            Content::json_text(r#"{"b": 1.0, "a": "<"}"#).unwrap(),
        ),
        ("text/plain", " a&#13;\n<![CDATA[&]]> ", Content::text(" a\r\n& ")),
    ] {
        let content = format!("<mediaType>{media_type}</mediaType><content>{written}</content>");
        let message =
            format!("<Message><topics>B</topics><messageContent>{content}</messageContent></Message>");
        xml.texts(&format!("POST /sessions/{}/publications", publisher.id()), &message, 201, "messageId")
            .await;
        let publication = json_reader.read().await.unwrap().unwrap();
        assert_eq!(publication.content, expected);
        publication.ack().await.unwrap();
        assert_eq!(xml.texts(&read, "", 200, "content").await, [expected.as_str().unwrap()]);
        assert_eq!(xml.texts(&read, "", 200, "mediaType").await, [media_type]);
        assert_eq!(xml.call(&read.replace("GET", "DELETE"), "").await.0, 204);
    }

    publisher.publish(["A"], "\u{1}").await.unwrap();
    assert_eq!(xml.texts(&read, "", 200, "contentEncoding").await, ["base64"]);
    assert_eq!(xml.texts(&read, "", 200, "content").await, ["AQ=="]);
}
