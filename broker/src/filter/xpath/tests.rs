use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::json;

use super::value::Value;
use super::*;

const BINDINGS: [(&str, &str); 2] = [("d", "urn:default"), ("m", "urn:material")];
const PLANT: &str = r#"<?mode fast?><!--top--><plant xmlns:p="urn:material" xmlns:q="urn:material" xml:lang="en-GB" id="1">
 <line n="1" p:grade="A" xml:id="first"><qty>10</qty><qty> 2.5 </qty><!--c--><qty>x</qty>tail<?step one?></line>
 <line n="2" q:grade="B"><qty>-3</qty><p:lot xml:id="lot" xml:lang="de">Größe <b>7</b> &amp; <![CDATA[<8>]]></p:lot><empty/></line>
 <area xmlns="urn:default"><unit ref="lot first">10</unit><q:lot><div>4</div><or>2</or></q:lot></area>
</plant><!--end-->"#;

/// Describes each result as `describe` does here.
const LIBXML2: &str = r#"
import json, sys
from lxml import etree
job = json.load(sys.stdin)
tree = etree.fromstring(job["document"].encode()).getroottree()
def describe(expression):
    run = lambda text: tree.xpath(text, namespaces=job["bindings"])
    value = run(expression)
    if isinstance(value, list):
        nodes = [f"({expression})[{n + 1}]" for n in range(int(run(f"count({expression})")))]
        return [[run(f"name({node})"), run(f"string({node})")] for node in nodes]
    return {"number": repr(value)} if isinstance(value, float) else value
json.dump([describe(expression) for expression in job["expressions"]], sys.stdout)
"#;

fn describe(expression: &str) -> serde_json::Value {
    let path =
        XPath::compile(expression, &BINDINGS, 64).unwrap_or_else(|error| panic!("{expression}: {error:?}"));
    let (document, budget) = (Document::parse(PLANT, 256).unwrap().unwrap(), Budget::for_message(0));
    let evaluator = Evaluator::new(&document, &budget, path.slots);
    let value = evaluator.value(&path.expr, EvalContext::ROOT).unwrap();
    assert_eq!(
        path.is_true(&document, &budget),
        Ok(value.boolean()),
        "the early exit differs on {expression}"
    );
    let tree = evaluator.tree;
    match value {
        Value::Nodes(nodes) => nodes
            .iter()
            .map(|&n| json!([tree.qualified_name(n).unwrap(), tree.string_value(n).unwrap()]))
            .collect(),
        Value::Boolean(value) => json!(value),
        Value::Number(number) => json!({ "number": number.to_string() }),
        Value::String(text) => json!(text),
    }
}

fn expressions() -> Vec<String> {
    let mut all: Vec<String> = include_str!("expressions.txt").lines().map(str::to_owned).collect();
    let axes = "ancestor ancestor-or-self attribute child descendant descendant-or-self following following-sibling parent preceding preceding-sibling self";
    for axis in axes.split(' ') {
        for from in ["/.", "/plant/line[2]", "//qty", "//m:lot/text()", "//comment()", "//line/@n"] {
            // From an attribute libxml2 leaves out its element's children; see the test of that below.
            if !(axis == "following" && from.contains('@')) {
                all.extend(
                    ["node()", "*", "*[1]", "node()[last()]", "m:*", "text()[2]"]
                        .map(|test| format!("{from}/{axis}::{test}")),
                );
            }
        }
    }
    let operands = [
        "//qty",
        "//line/@n",
        "//d:unit",
        "//none",
        "10",
        "0",
        "0 div 0",
        "'10'",
        "'x'",
        "''",
        "true()",
        "false()",
    ];
    for operator in ["=", "!=", "<", "<=", ">", ">="] {
        all.extend(
            operands.iter().flat_map(|left| operands.map(|right| format!("{left} {operator} {right}"))),
        );
    }
    all
}

#[test]
#[ignore = "needs Python with lxml, named by ISBM_PYTHON"]
fn results_agree_with_libxml2() {
    let expressions = expressions();
    let python = std::env::var("ISBM_PYTHON").expect("ISBM_PYTHON names a Python with lxml");
    let mut child = Command::new(python)
        .args(["-c", LIBXML2])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let bindings = std::collections::HashMap::from(BINDINGS);
    let job = json!({ "document": PLANT, "bindings": bindings, "expressions": expressions });
    child.stdin.take().unwrap().write_all(job.to_string().as_bytes()).unwrap();
    let theirs: Vec<serde_json::Value> =
        serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(theirs.len(), expressions.len());

    let mut differences = Vec::new();
    for (expression, mut theirs) in expressions.iter().zip(theirs) {
        if let Some(number) = theirs.get_mut("number") {
            *number = number.as_str().unwrap().parse::<f64>().unwrap().to_string().into();
        }
        let ours = describe(expression);
        if ours != theirs {
            differences.push(format!("{expression}\n  ours    {ours}\n  libxml2 {theirs}"));
        }
    }
    assert!(
        differences.is_empty(),
        "{} of {} differ:\n{}",
        differences.len(),
        expressions.len(),
        differences.join("\n")
    );
}

#[test]
fn where_libxml2_leaves_the_recommendation_we_follow_it() {
    for (expression, expected) in [
        ("number('1e3')", "NaN"),
        ("number('-')", "NaN"),
        ("round(0.49999999999999994)", "0"),
        ("count(/plant/namespace::m:*)", "0"),
        ("1 div 3", "0.3333333333333333"),
        ("0.1 + 0.2", "0.30000000000000004"),
        ("1000000 * 1000000 * 1000000 * 1000", "1000000000000000000000"),
        ("1 div 10000000", "0.0000001"),
        ("name(//line/@n/following::*)", "qty"),
    ] {
        assert_eq!(describe(&format!("string({expression})")), expected, "{expression}");
    }
}

#[test]
fn paths_respect_namespaces_positions_and_document_order() {
    for (expression, expected) in [
        ("count(//m:lot)", "2"),
        ("count(//unit)", "0"),
        ("name((//m:lot)[2])", "q:lot"),
        ("count(//qty[1])", "2"),
        ("//empty/preceding::qty[1]", "-3"),
        ("(//empty/preceding::qty)[1]", "10"),
        ("//m:lot", "Größe 7 & <8>"),
        ("count(//d:unit/namespace::*)", "4"),
    ] {
        assert_eq!(describe(&format!("string({expression})")), expected, "{expression}");
    }
}

#[test]
fn a_bad_expression_is_refused_with_its_place_and_cause() {
    for (expression, column, cause) in [
        ("", 1, "ends"),
        ("/a[", 4, "ends"),
        ("/é/x:b", 4, "`x` is not bound"),
        ("a = 'b", 5, "never closed"),
        ("a order", 3, "the end"),
        ("ends-with(a, 'b')", 1, "no function"),
        ("a/count(b)", 3, "cannot be a step"),
        ("count(1)", 1, "node-set"),
        ("'a'/b", 1, "node-set"),
        ("a | 1", 1, "node-set"),
        ("concat('a')", 1, "1 arguments"),
        ("sideways::a", 1, "not an axis"),
        ("$v", 1, "variables"),
        ("//", 3, "ends"),
    ] {
        let error = XPath::compile(expression, &[], 64).unwrap_err();
        assert!(error.column == column && error.cause.contains(cause), "{expression}: {error:?}");
    }
}
