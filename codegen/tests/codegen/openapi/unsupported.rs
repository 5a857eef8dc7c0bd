//! Everything unsupported is reported at once, and can be skipped.

use std::path::Path;

use isbm_codegen::Builder;
use isbm_wire::serde_json::{self, json};

use super::{assert_has, code};
use crate::{folder, generated};

const DOCUMENT: &str = "openapi: 3.0.3
paths:
  /good:
    get: {operationId: good, responses: {204: {description: d}}}
  /bad:
    get:
      operationId: bad
      tags: [Alone]
      parameters:
        - {name: a, in: query, schema: {type: string}}
        - {name: b, in: query, style: matrix}
        - {name: c d, in: header}
      responses:
        200: {$ref: '#/components/responses/Gone'}
components:
  schemas:
    Lot:
      properties:
        id: {type: string}
        weight: {type: decimal}
    Lost: {$ref: 'lost.yaml'}
";

#[test]
fn every_problem_is_reported_with_its_line_and_what_skipping_leaves_out() {
    let error = code(&[("a.yaml", DOCUMENT)]).unwrap_err();
    assert!(error.problems().all(|problem| problem.path().is_some_and(|path| path.ends_with("a.yaml"))));
    let found: Vec<_> = error
        .problems()
        .map(|problem| (problem.line().unwrap(), problem.skippable_part().unwrap()))
        .collect();
    let bad = "the operation `bad`";
    assert_eq!(
        found,
        [(11, bad), (12, bad), (14, bad), (20, "the type of this value"), (21, "the schema `Lost`")]
    );
}

#[test]
fn skipping_generates_the_rest_and_lists_what_is_missing() {
    let files = folder([("a.yaml", DOCUMENT), ("rest.toml", "extra-depth = {bad = 1}")]);
    let output = generated(Builder::new().input(files.path()).skip_unsupported(true)).unwrap();
    assert_eq!(output[Path::new("skipped.txt")].lines().count(), 5);
    assert_has(&output[Path::new("rest/api.rs")], &["fn good("]);
    assert_has(
        &output[Path::new("rest/types.rs")],
        &["pub id: Option<String>", "pub weight: Option<::isbm_wire::rest::Verbatim>"],
    );
    assert!(!output.contains_key(Path::new("rest/alone.rs")));
}

#[test]
fn json_and_swagger_2_have_lines_too() {
    let document = json!({"swagger": "2.0", "definitions": {"A": {"type": "object"}, "B": {"properties": {"b": {"type": "decimal"}}}}});
    let text = serde_json::to_string_pretty(&document).unwrap();
    for text in [text.replace("  ", "\t"), text] {
        assert_has(
            &code(&[("a.json", &text)]).unwrap_err().to_string(),
            &["a.json:8: #/definitions/B/properties/b: "],
        );
    }
}
