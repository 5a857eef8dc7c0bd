//! The `isbm-codegen` command.

use std::path::Path;
use std::process::Command;

use crate::{folder, here, tree};

/// The exit code, and all that it printed.
fn run(folder: &Path, arguments: &str) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isbm-codegen"));
    let output = command.args(arguments.split_whitespace()).current_dir(folder).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn generate_writes_a_module_or_a_crate() {
    let work = folder(tree(&here("fixtures/service")));
    assert_eq!(run(work.path(), "generate depot.wsdl codegen.toml --out module"), (0, String::new()));
    assert!(tree(&work.path().join("module")) == tree(&here("golden/service")));
    assert_eq!(run(work.path(), "generate . --out api --crate depot-api --side client").0, 0);
    let manifest = &tree(&work.path().join("api"))[Path::new("Cargo.toml")];
    assert!(
        manifest.contains("name = \"depot-api\"") && manifest.contains("default = [\"client\"]"),
        "{manifest}"
    );
}

#[test]
fn each_option_for_xml_schemas_has_a_flag() {
    let work = folder(tree(&here("fixtures/lenient")));
    let flags = "--root-element Weigh --compact-types --lenient-replies";
    assert_eq!(run(work.path(), &format!("generate . --out module {flags}")), (0, String::new()));
    let types = &tree(&work.path().join("module"))[Path::new("soap/types.rs")];
    assert!(types.contains("pub reading: Option<Box<Reading>>,"), "{types}");
    assert_eq!(run(work.path(), "generate . --out module --root-element Absent").0, 1);
}

#[test]
fn a_failure_exits_with_1_and_wrong_use_with_2() {
    let work = folder([("a.wsdl", "<a>")]);
    let (code, said) = run(work.path(), "generate a.wsdl --out out");
    assert!(code == 1 && said.starts_with("error: a.wsdl:1: it is not well-formed XML"), "{said}");
    assert!(!work.path().join("out").exists());
    assert_eq!(run(work.path(), "--check").0, 1);
    assert_eq!(run(work.path(), "generate a.wsdl").0, 2);
}

#[test]
fn diff_exits_with_1_only_on_a_breaking_change() {
    let old = tree(&here("fixtures/open")).into_values().next().unwrap();
    let new = old.replace("<xs:attribute ref", "<xs:attribute name='by'/><xs:attribute ref");
    let work = folder([("old.xsd", old), ("new.xsd", new)]);
    assert_eq!(run(work.path(), "diff old.xsd old.xsd"), (0, "no changes on the wire\n".into()));
    let (code, said) = run(work.path(), "diff old.xsd new.xsd");
    assert!(code == 0 && said.ends_with("2 compatible, 0 breaking\n"), "{said}");
    assert_eq!(run(work.path(), "diff new.xsd old.xsd").0, 1);
}
