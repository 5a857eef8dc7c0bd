//! A `$ref` to another file or to a URL.

use isbm_codegen::Builder;

use super::{assert_has, code};
use crate::{folder, generated};

fn api(reference: &str) -> String {
    let reply = format!("{{200: {{content: {{application/json: {{schema: {{$ref: '{reference}'}}}}}}}}}}");
    format!("openapi: 3.0.3\npaths:\n  /lots:\n    get: {{responses: {reply}}}")
}

fn parts(property: &str) -> String {
    format!(
        "components:\n  schemas:\n    Unused: {{$ref: 'nowhere.yaml'}}\n    Lot:\n      properties:\n        {property}"
    )
}

#[test]
fn a_file_or_url_is_found_beside_the_document_or_among_the_schemas() {
    let (wanted, decoy) = (parts("wanted: {type: string}"), parts("decoy: {type: string}"));
    for (location, right, wrong) in [
        ("parts.yaml", "parts.yaml", "schemas/parts.yaml"),
        ("my%20parts/a.yaml", "my parts/a.yaml", "a.yaml"),
        ("../../lost/parts.yaml", "schemas/deep/parts.yaml", "schemas/other.yaml"),
        ("https://models.example/parts/1.0", "parts.yaml", "other.yaml"),
        ("https://models.example/v2/parts.json?raw=1", "schemas/v2/parts.yaml", "schemas/v1/parts.yaml"),
        ("https://models.example/Parts/1.0", "schemas/Parts/model.yaml", "schemas/Tools/model.yaml"),
    ] {
        let api = api(&format!("{location}#/components/schemas/Lot"));
        let rust = code(&[("api.yaml", &api), (right, &wanted), (wrong, &decoy)]).unwrap();
        assert!(rust.contains("pub wanted:") && !rust.contains("decoy"), "{location}");
    }
}

#[test]
fn a_missing_or_doubtful_file_is_an_error_and_so_is_a_fault_inside_another_file() {
    let (api, part) =
        (api("https://models.example/parts.yaml#/components/schemas/Lot"), parts("id: {type: text}"));
    let said = |more: &[(&str, &str)]| {
        code(&[&[("api.yaml", api.as_str())], more].concat()).unwrap_err().to_string()
    };
    assert_has(&said(&[]), &["api.yaml:4: ", "was not found", "--schemas"]);
    assert_has(&said(&[("schemas/a/parts.yaml", &part), ("schemas/b/parts.yaml", &part)]), &["could be in"]);
    assert_has(&said(&[("parts.yaml", "a: 1")]), &["api.yaml:4: ", "names nothing in"]);
    assert_has(&said(&[("parts.yaml", &part)]), &["parts.yaml:6: #/components/schemas/Lot/properties/id: "]);
    let circle = "components: {schemas: {Lot: {$ref: '#/components/schemas/Lot'}}}";
    assert_has(&said(&[("parts.yaml", circle)]), &["leads back to itself"]);
}

#[test]
fn paths_and_schemas_can_each_have_a_file_and_two_of_one_name_stay_apart() {
    let rust = code(&[
        (
            "api.yaml",
            "openapi: 3.0.3\npaths: {/lots: {$ref: paths/lots.yaml}}\ncomponents: {schemas: {$ref: models/index.yaml}}",
        ),
        (
            "paths/lots.yaml",
            "put: {requestBody: {required: true, content: {application/json: {schema: {$ref: ../models/l.yaml}}}}}",
        ),
        ("models/index.yaml", "Lot: {$ref: l.yaml}"),
        (
            "models/l.yaml",
            "properties: {old: {$ref: 'old.yaml#/Lot'}, next: {$ref: '../api.yaml#/components/schemas/Lot'}}",
        ),
        ("models/old.yaml", "Lot: {properties: {kg: {type: [number, 'null']}}}"),
    ]);
    let expected = [
        "pub body: types::Lot,",
        "pub old: Option<OldLot>",
        "Option<Box<Lot>>",
        "pub kg: Option<Option<f64>>",
    ];
    assert_has(&rust.unwrap(), &expected);
}

#[test]
fn a_file_of_parts_may_be_given_as_an_input_if_something_refers_to_it() {
    let files =
        folder([("api.yaml", api("parts.yaml#/components/schemas/Lot")), ("parts.yaml", parts("id: {}"))]);
    let only_parts = Builder::new().input(files.path().join("parts.yaml"));
    assert_has(generated(only_parts.clone()).unwrap_err().message(), &["it is not an OpenAPI document"]);
    let both = generated(only_parts.input(files.path().join("api.yaml"))).unwrap();
    assert_has(&both.into_values().collect::<String>(), &["pub struct Lot"]);
}

#[test]
fn diff_sees_through_versions_and_files_and_notices_a_new_style() {
    let swagger = "swagger: '2.0'\npaths: {/a: {get: {parameters: [{name: b, in: query, type: array, items: {type: string}}]}}}";
    let split = |explode| {
        let parameter = format!(
            "{{name: b, in: query, explode: {explode}, schema: {{type: array, items: {{type: [string]}}}}}}"
        );
        folder([
            ("a.yaml", "openapi: 3.1.0\npaths: {/a: {get: {parameters: [{$ref: b.yaml}]}}}"),
            ("b.yaml", &parameter),
        ])
    };
    let changes = |explode| isbm_codegen::diff(folder([("a.yaml", swagger)]), split(explode), &[]).unwrap();
    assert_eq!(changes(false), []);
    assert!(
        matches!(&changes(true)[..], [only] if only.is_breaking() && only.to_string().contains("style changed"))
    );
}
