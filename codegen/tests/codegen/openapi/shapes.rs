//! What a schema allows comes back.

use isbm_wire::serde_json::{self, Value, json};

use super::workshop::{call, start};
use super::{assert_has, code};
use crate::golden::workshop::rest::api::{ChangeFault, ChangeRequest};
use crate::golden::workshop::rest::types::{Bench, Lathe};

#[tokio::test]
async fn null_empty_lists_subtypes_and_other_properties_come_back() {
    let client = start().await;
    for bench in [
        json!({"spares": null}),
        json!({"spares": [], "due": null, "page": null, "tools": [], "counts": {}, "anything": null}),
        json!({"id": "a", "spares": ["b"], "due": "c", "page": {}, "size": 3, "unit": "mm", "anything": []}),
        json!({"spares": [], "size": "3", "tools": [{"kind": "Lathe", "rpm": 900}, {"kind": "new", "x": [null]}]}),
        json!({"spares": [], "assembly": {"parts": [{"parts": [], "Parts": {}}], "nesting": [[], [[]]], "x": null}}),
    ] {
        let (_, _, reply) =
            call(&client, "PATCH /benches", "application/merge-patch+json", bench.to_string()).await;
        assert_eq!(serde_json::from_str::<Value>(&reply).unwrap(), json!([bench]));

        let body: Bench = serde_json::from_str(&bench.to_string()).unwrap();
        let reply = client.change(&ChangeRequest { body }).await.unwrap();
        assert_eq!(serde_json::to_value(reply.value).unwrap(), json!([bench]));
    }
}

#[tokio::test]
async fn an_empty_list_is_not_taken_for_no_reply_and_a_discriminator_chooses_the_fault() {
    let client = start().await;
    let change = async |id| {
        let bench = json!({"id": id, "spares": null, "tools": [{"kind": "Lathe", "rpm": 900}]});
        client.change(&ChangeRequest { body: serde_json::from_value(bench).unwrap() }).await
    };
    assert_eq!(change("none").await.unwrap().value, None);
    assert_eq!(change("empty").await.unwrap().value, Some(Vec::new()));
    let lathe = ChangeFault::Lathe(Lathe { kind: "Lathe".into(), rpm: Some(900) });
    assert_eq!(change("busy").await.unwrap_err().fault(), Some(&lathe));
}

#[test]
fn a_required_property_is_optional_only_where_it_travels_the_other_way() {
    let body = "{content: {application/json: {schema: {$ref: '#/components/schemas/User'}}}}";
    let document = |operation: String| {
        format!(
            "openapi: 3.0.3\npaths: {{/a: {{post: {operation}}}}}\ncomponents: {{schemas: {{User: {{required: [id, pin], \
             properties: {{id: {{type: string, readOnly: true}}, pin: {{type: string, writeOnly: true}}}}}}}}}}"
        )
    };
    let sent = code(&[("a.yaml", &document(format!("{{requestBody: {body}}}")))]).unwrap();
    assert_has(&sent, &["pub id: Option<String>", "pub pin: String"]);
    let received = code(&[("a.yaml", &document(format!("{{responses: {{200: {body}}}}}")))]).unwrap();
    assert_has(&received, &["pub id: String", "pub pin: Option<String>"]);
}

#[test]
fn unknown_properties_are_kept_on_request_or_if_an_example_has_them_unless_the_schema_forbids_them() {
    let extras = |more: &str, settings| {
        let document =
            format!("openapi: 3.0.3\ncomponents: {{schemas: {{A: {{properties: {{a: {{}}}}, {more}}}}}}}");
        code(&[("a.yaml", &document), ("rest.toml", settings)]).unwrap().contains("pub extra:")
    };
    let keep = "keep-unknown-properties = true";
    assert!(extras("", keep) && extras("required: [b]", "") && extras("additionalProperties: {}", ""));
    assert!(extras("example: {a: 1, b: 2}", "") && !extras("example: {a: {b: 2}}", ""));
    assert!(!extras("", "") && !extras("additionalProperties: false", keep));
}

#[test]
fn xml_whose_layout_cannot_be_kept_is_text_and_is_not_read_beside_json() {
    let with = |media_types: &str| {
        let schema = "{schema: {additionalProperties: true, properties: {id: {type: string, xml: {attribute: true}}}}}";
        let body = format!("{{required: true, content: {{{}}}}}", media_types.replace('S', schema));
        code(&[("a.yaml", &format!("openapi: 3.0.3\npaths: {{/a: {{put: {{requestBody: {body}}}}}}}"))])
            .unwrap()
    };
    assert_has(&with("application/xml: S"), &["pub body: String"]);
    assert_has(
        &with("application/xml: S, application/json: S"),
        &["pub body: types::PutABody", "xml: false"],
    );
}
