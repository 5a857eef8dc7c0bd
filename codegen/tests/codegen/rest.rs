//! Code generated from OpenAPI, calling its own server; and what the generator says of OpenAPI that it cannot use.

use std::io::Write;
use std::sync::Arc;

use isbm_codegen::Builder;
use isbm_wire::http::{CallError, Context, Endpoint, Limits, Refusal, StatusCode};
use isbm_wire::rest::Verbatim;
use isbm_wire::{reqwest, serde_json};

use crate::golden::lockers::rest::locker::{
    self, LockerClient, LockerService, NewFault, NewRequest, StoreFault, StoreRequest,
};
use crate::golden::lockers::rest::{types, with_fallbacks};
use crate::{folder, generated, here};

/// Gives a parcel back, with the parameters that came with it as its `type`.
struct Echo;

impl LockerService for Echo {
    async fn store(
        &self,
        _: &mut Context,
        request: StoreRequest,
    ) -> Result<Option<types::Parcel>, StoreFault> {
        let StoreRequest { id, tag, size, body2, x_pin, body } = request;
        match id.as_str() {
            "locked" => Err(StoreFault::Problem(types::Problem { text: "by me".into() })),
            "gone" => Err(StoreFault::Status410),
            "jammed" => Err(StoreFault::Status5xx(StatusCode::BAD_GATEWAY, types::StoreError5xx { code: 7 })),
            "large" => Err(Refusal::too_large("for the door").into()),
            _ => Ok(body.map(|parcel| types::Parcel {
                r#type: format!("{id} {tag:?} {size} {body2:?} {x_pin:?}"),
                ..parcel
            })),
        }
    }

    async fn new2(&self, _: &mut Context, _: NewRequest) -> Result<i32, NewFault> {
        Ok(3)
    }
}

async fn start() -> (String, LockerClient) {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/base", socket.local_addr().unwrap());
    let router = with_fallbacks(locker::router(Arc::new(Echo), Limits::default()));
    tokio::spawn(
        isbm_wire::axum::serve(socket, isbm_wire::axum::Router::new().nest("/base", router)).into_future(),
    );
    let client = LockerClient::new(Endpoint::new(&url).unwrap());
    (url, client)
}

fn request(id: &str, body: Option<types::Parcel>) -> StoreRequest {
    let tag = vec!["a b".into(), "&+=".into()];
    StoreRequest {
        id: id.into(),
        tag,
        size: types::Size::XLarge2,
        body2: Some(5),
        x_pin: Some("1234".into()),
        body,
    }
}

async fn put(url: String, accept: &str, body: &'static str) -> (u16, String) {
    let http = isbm_wire::http::Tls::new().client_builder().unwrap().build().unwrap();
    let reply = http.put(url).header(reqwest::header::ACCEPT, accept).body(body).send().await.unwrap();
    (reply.status().as_u16(), reply.text().await.unwrap())
}

#[tokio::test]
async fn every_kind_of_parameter_and_property_goes_there_and_back() {
    let (_, client) = start().await;
    let json = r#"{"type": "", "weight": null, "fooBar": false, "foo_bar": true, "self": {"type": "inner", "weight": 1.5},
        "notes": {"z": 1.0, "a": []}, "route": {"text": "t"}, "either": {"type": "a", "text": "b"}, "counts": {"x": -1},
        "string": {"名前": "a", "other": "b"}}"#;
    let parcel: types::Parcel = serde_json::from_str(json).unwrap();
    assert_eq!(parcel.notes.as_ref().and_then(Verbatim::as_json), Some(r#"{"z": 1.0, "a": []}"#));
    let as_value = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    assert_eq!(as_value(&serde_json::to_string(&parcel).unwrap()), as_value(json));

    let sent = request(r"a\..\b/%2F+ é?#", Some(parcel.clone()));
    let r#type = r#"a\..\b/%2F+ é?# ["a b", "&+="] X_LARGE Some(5) Some("1234")"#.to_owned();
    assert_eq!(client.store(&sent).await.unwrap().value, Some(types::Parcel { r#type, ..parcel }));
    assert!(!format!("{sent:?}").contains("1234"));

    let empty = client.store(&request("a", None)).await.unwrap();
    assert_eq!((empty.status.as_u16(), empty.value), (204, None));
    assert_eq!(client.new2(&NewRequest {}).await.unwrap().value, 3, "a literal segment outranks a parameter");
}

#[tokio::test]
async fn a_declared_fault_is_typed_and_any_other_keeps_its_text() {
    let (_, client) = start().await;
    let error = async |id| client.store(&request(id, None)).await.unwrap_err();
    assert_eq!(error("locked").await.to_string(), "Problem: by me");
    assert_eq!(error("gone").await.fault(), Some(&StoreFault::Status410));
    let jammed = StoreFault::Status5xx(StatusCode::BAD_GATEWAY, types::StoreError5xx { code: 7 });
    assert_eq!(error("jammed").await.fault(), Some(&jammed));
    assert!(
        matches!(error("large").await, CallError::Undeclared(fault) if fault.message.as_deref() == Some("for the door"))
    );
    for unsendable in ["", ".", ".."] {
        assert!(matches!(error(unsendable).await, CallError::Invalid(_)));
    }
}

#[tokio::test]
async fn a_bad_request_is_told_what_is_wrong_in_the_apis_own_error_body() {
    let (url, _) = start().await;
    for (path, body, status, text) in [
        ("/lockers/a", "", 400, "size: it is missing"),
        ("/lockers/a?size=1&size=1", "", 400, "size: it is given more than once"),
        ("/lockers/a?size=1&body=x", "", 400, "body: expected a whole number"),
        ("/lockers/%FF?size=1", "", 400, "id: its %-escapes are not UTF-8"),
        ("/lockers/a?size=no", r#"{"weight": 1}"#, 400, "type: it is missing"),
        ("/nowhere", "", 404, "no operation has this path"),
    ] {
        let reply = put(format!("{url}{path}"), "*/*", body).await;
        assert!(
            reply.0 == status && reply.1.starts_with(&format!(r#"{{"text":"{text}"#)),
            "{path}: {reply:?}"
        );
    }
}

#[tokio::test]
async fn accept_chooses_xml_only_where_it_is_preferred_and_declared() {
    let (url, _) = start().await;
    let (json, xml) = (r#"{"type": "", "weight": 2}"#, "<Parcel><type/><weight>2</weight></Parcel>");
    for (path, accept, body, start) in [
        ("a?size=1", "application/xml", json, "<?xml"),
        ("a?size=1", "text/xml, */*", json, "<?xml"),
        ("a?size=1", "application/xml, application/json", json, "{"),
        ("a?size=1", "application/xml;q=0.5, */*", json, "{"),
        ("a?size=1", "text/html, application/xml;q=0.9, */*;q=0.8", json, "{"),
        ("a?size=1", "application/json", xml, "{"),
        ("a", "application/xml", json, "<?xml"),
        ("all", "application/xml", "", "3"),
    ] {
        let (_, reply) = put(format!("{url}/lockers/{path}"), accept, body).await;
        assert!(reply.starts_with(start), "{path} {accept}: {reply}");
    }
}

#[tokio::test]
async fn a_late_body_that_the_operation_does_not_take_leaves_the_connection_usable() {
    let (url, _) = start().await;
    let calls = move || {
        let mut socket = std::net::TcpStream::connect(url.split('/').nth(2).unwrap())?;
        socket.write_all(b"PUT /base/lockers/all HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\n")?;
        std::thread::sleep(std::time::Duration::from_millis(200));
        socket.write_all(b"{}PUT /base/lockers/all HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n")?;
        std::io::read_to_string(socket)
    };
    let replies = tokio::task::spawn_blocking(calls).await.unwrap().unwrap();
    assert_eq!(replies.matches("200 OK").count(), 2, "{replies}");
}

fn complaint(files: &[(&str, &str)]) -> String {
    let folder = folder(files.iter().copied());
    let error = generated(Builder::new().input(folder.path())).unwrap_err();
    let name = error.path().unwrap().file_name().unwrap().display();
    format!("{name}{}: {}", error.line().map_or(String::new(), |line| format!(":{line}")), error.message())
}

#[test]
fn what_cannot_be_generated_is_an_error_that_names_the_place() {
    let get = |path: &str, more: &str| format!("paths: {{'{path}': {{get: {{responses: {{}}, {more}}}}}}}");
    let schema = |schema: &str| format!("components: {{schemas: {{A: {schema}}}}}");
    for (document, expected) in [
        ("paths: [\n  a: b: c".to_owned(), "a.yaml:3: it is not YAML"),
        (
            get("/a/{b}", ""),
            "a.yaml:2: #/paths/a/{b}/get: no path parameter is declared for the segment `{b}`",
        ),
        (get("/{a}{b}", ""), "text between two parameters"),
        (get("/a", "parameters: [{name: b, in: path}]"), "the path parameter `b` is not in the path"),
        (get("/a", "parameters: [{name: b, in: query, style: matrix}]"), "`b` has the style `matrix`"),
        (
            get(
                "/a",
                "parameters: [{name: b, in: query, schema: {type: object}}, {name: c, in: query, schema: {type: object}}]",
            ),
            "no request can tell the properties of `b` from those of `c`",
        ),
        (get("/a", "parameters: [{$ref: '#/nothing'}]"), "$ref `#/nothing` names nothing"),
        (
            get("/a", "requestBody: {content: {multipart/form-data: {schema: {type: array}}}}"),
            "a form must be an object",
        ),
        (get("/a", "tags: 7"), "#/paths/a/get: it is not valid OpenAPI"),
        (schema("{$ref: '#/components/schemas/A'}"), "#/components/schemas/A: its $ref leads back to itself"),
        (
            schema("{properties: {b: {$ref: 'other.yaml#/B'}}}"),
            "#/components/schemas/A/properties/b: $ref `other.yaml#/B` is in a file that was not found",
        ),
        (schema("{properties: {b: {type: file}}}"), r#""file" is not a type of this version of OpenAPI"#),
        (schema("{properties: {b: 7}}"), "a schema must be an object"),
    ] {
        let said = complaint(&[("a.yaml", &format!("openapi: 3.0.3\n{document}"))]);
        assert!(said.contains(expected), "{document}\n{said}");
    }
    assert!(complaint(&[("a.json", r#"{"openapi": "4.0.0"}"#)]).contains("4.0.0 is not supported"));
    assert!(complaint(&[("a.json", "{\"openapi\":\n \"3.0.3\" 7}")]).starts_with("a.json:2: it is not JSON"));
}

#[test]
fn files_settings_and_overlays_that_do_not_fit_together_are_errors() {
    let with = |kind| format!("openapi: 3.0.3\ncomponents: {{schemas: {{A: {{type: {kind}}}}}}}");
    let overlay = "overlay: 1.0.0\nactions: [{target: $.paths.x, update: {}}]";
    for (name, text, expected) in [
        ("b.yaml", with("integer").as_str(), "b.yaml:2: #/components/schemas/A/type differs"),
        ("b.yaml", overlay, "b.yaml: the target `$.paths.x` selects nothing"),
        ("rest.toml", "list-property = {renamed = 'x'}", "rest.toml: `list-property` names `renamed`"),
        ("rest.toml", "extra-depth = {renamed = 2}", "rest.toml: `extra-depth` names `renamed`"),
    ] {
        let said = complaint(&[("a.yaml", &with("string")), (name, text)]);
        assert!(said.starts_with(expected), "{said}");
    }
}

#[test]
fn a_renamed_operation_and_an_overlays_changes_reach_the_output() {
    let renamed = std::fs::read_to_string(here("fixtures/lockers/lockers.yaml"))
        .unwrap()
        .replace("Id: store", "Id: deposit");
    let overlay = "overlay: 1.0.0\nactions:\n- {target: \"$.paths['/ping']\", remove: true}\n\
        - {target: $.components.schemas.Label.properties, update: {colour: {type: string}}}";
    let folder = folder([("a.yaml", renamed.as_str()), ("b.yaml", overlay)]);
    let code: String = generated(Builder::new().input(folder.path())).unwrap().into_values().collect();
    assert!(
        code.contains("fn deposit(")
            && code.contains("pub colour: Option<String>")
            && !code.contains("/ping")
    );
}
