//! Other people's OpenAPI documents, generated unedited, compiled, and given instances of their schemas.

use std::fs;
use std::path::{Path, PathBuf};

use isbm_codegen::Builder;

use super::{cargo_run, project, reference, repository};

/// Each document, followed by those that it refers to. The first of them names a module.
const CORPUS: [(&str, &[&str]); 7] = [
    ("alertmanager", &["alertmanager.yaml"]),
    ("edgex", &["edgex.yaml"]),
    ("hivemq", &["hivemq-edge.yaml"]),
    ("petstore", &["petstore3.yaml"]),
    ("aas_metamodel", &[AAS_METAMODEL]),
    ("aas_api", &[AAS_API, AAS_METAMODEL]),
    ("aas_registry", &["aas/Registry/V3.1_SSP-001.yaml", AAS_API, AAS_METAMODEL]),
];
const AAS_METAMODEL: &str = "aas/Part1-MetaModel-Schemas/openapi.yaml";
const AAS_API: &str = "aas/Part2-API-Schemas/openapi.yaml";

fn samples(files: &[PathBuf]) -> Vec<u8> {
    let python = std::env::var("ISBM_PYTHON")
        .expect("ISBM_PYTHON names a Python with tests/requirements.txt installed");
    let script = repository().join("tests/python/json_samples.py");
    let output = std::process::Command::new(python).arg("-B").arg(script).args(files).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// A call of the program's `check` with each type of a generated module, by the name of its schema.
fn check(name: &str, module: &Path) -> String {
    let source = fs::read_to_string(module.join("rest/types.rs")).unwrap();
    let mut types = String::new();
    for item in source.split("crate = \"::isbm_wire::serde\"").skip(1) {
        let (attributes, declaration) = item.split_once("\npub ").unwrap();
        let rust = declaration.split(' ').nth(1).unwrap();
        let schema = attributes.split(['"', ';']).nth(1).unwrap_or(rust);
        types += &format!("({schema:?}, round_trip::<{name}::rest::types::{rust}>),\n");
    }
    format!("check({name:?}, include_str!(\"{name}.jsonl\"), &[{types}]);\n")
}

#[tokio::test]
#[ignore = "needs Python with PyYAML, and the OpenAPI corpus"]
async fn the_openapi_corpus_compiles_without_warnings_and_keeps_every_instance() {
    let (folder, corpus) = (project("openapi"), reference("openapi-corpus"));
    let wire = repository().join("wire");
    let manifest = format!(
        "[package]\nname = 'openapi'\nedition = '2024'\n\n[workspace]\n\n[dependencies]\n\
         isbm-wire = {{ path = {wire:?} }}\ntokio = {{ version = '1', features = ['macros', 'rt'] }}\n"
    );
    fs::write(folder.join("Cargo.toml"), manifest).unwrap();

    let (mut modules, mut checks) = (String::new(), String::new());
    for (name, files) in CORPUS {
        let files: Vec<_> = files.iter().map(|file| corpus.join(file)).collect();
        let module = folder.join("src").join(name);
        Builder::new().input(&files[0]).schemas(&corpus).write_module(&module).unwrap();
        fs::write(module.with_extension("jsonl"), samples(&files)).unwrap();
        modules += &format!("mod {name};\n");
        checks += &check(name, &module);
    }
    let source =
        format!("{}\n{modules}\nfn main() {{\n{checks}}}\n", include_str!("programs/json_round_trip.rs"));
    fs::write(folder.join("src/main.rs"), source).unwrap();

    let printed = cargo_run(&folder, &[]).await.unwrap_or_else(|said| panic!("{said}"));
    let (kept, lost): (Vec<_>, Vec<_>) = printed.lines().partition(|line| line.starts_with("kept"));
    assert!(lost.is_empty(), "{}", lost.join("\n"));
    let count = |source: &str| kept.iter().filter(|line| line.contains(source)).count();
    println!("{} made instances and {} examples came back", count("\"schema\""), count("\"example\""));
    assert!(count("\"schema\"") > 500 && count("\"example\"") > 50);
}
