//! Typed payloads: B2MML and CCOM with their publishers' examples, and the example on our own schema.

use std::fs;
use std::path::Path;

use isbm_codegen::Builder;

use super::{Program, cargo_run, project, reference, repository};
use crate::rig::{run_python, start};

/// Each crate's name, its schema, and its root elements.
const FAMILIES: [(&str, &str, &[&str]); 3] = [
    ("ccom", "ccom/BOD/Messages/Configuration/SyncSegments.xsd", &["CCOMData", "SyncSegments"]),
    (
        "b2mml4",
        "b2mml-v0401",
        &[
            "SyncMaterialDefinition",
            "SyncMaterialInformation",
            "SyncProductionPerformance",
            "SyncProductionSchedule",
        ],
    ),
    ("b2mml7", "b2mml-v7/AllSchemas.xsd", &["SyncMaterialLot"]),
];

/// The examples that their schemas refuse, and what our error says of each.
const INVALID: [(&str, &str); 2] = [("PES-", "releaseID is missing"), ("example_bod_syntax_error", "")];

#[tokio::test]
#[ignore = "needs Python with lxml, and the payload schemas"]
async fn the_published_b2mml_and_ccom_examples_come_back_equal_and_valid_on_a_small_stack() {
    let payloads = reference("payloads");
    let builders = FAMILIES.map(|(name, schema, roots)| {
        let builder = Builder::new().input(payloads.join(schema));
        (name, roots.iter().copied().fold(builder, Builder::root_element))
    });
    let program = Program::generate_with("payloads", &builders);
    let b2mml7 = fs::read_to_string(program.folder.join("b2mml7/src/soap/types.rs")).unwrap();
    assert!(b2mml7.contains("pub struct MaterialLotType") && !b2mml7.contains("pub struct WorkAlertType"));

    let documents = tempfile::tempdir().unwrap();
    for family in ["ccom", "b2mml-v0401"] {
        for entry in fs::read_dir(payloads.join(family).join("examples")).unwrap().map(Result::unwrap) {
            fs::write(documents.path().join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
    }
    fs::write(documents.path().join("lot.xml"), include_str!("programs/b2mml7_lot.xml")).unwrap();
    let folder = documents.path().to_str().unwrap();
    program.run(include_str!("programs/payloads.rs"), &[folder]).await;

    let mut refused = 0;
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "error") {
            let (name, error) =
                (path.file_name().unwrap().to_str().unwrap(), fs::read_to_string(&path).unwrap());
            assert!(
                INVALID.iter().any(|(bad, why)| name.starts_with(bad) && error.contains(why)),
                "{name}: {error}"
            );
            refused += 1;
        }
    }
    assert_eq!(refused, INVALID.len());
    let schemas = [
        FAMILIES[0].1,
        "b2mml-v0401/B2MML-V0401-Material.xsd",
        "b2mml-v0401/B2MML-V0401-ProductionSchedule.xsd",
        "b2mml-v7/B2MML-Material.xsd",
    ];
    let schemas = schemas.map(|schema| payloads.join(schema));
    let arguments = [Path::new(folder)].into_iter().chain(schemas.iter().map(AsRef::as_ref));
    run_python("same_payloads.py", &arguments.map(|path| path.to_str().unwrap()).collect::<Vec<_>>()).await;
}

#[tokio::test]
#[ignore = "needs a build of its own"]
async fn the_typed_payloads_example_publishes_and_reads_its_values() {
    let folder = project("typed-payloads");
    for file in ["Cargo.toml", "build.rs", "lots.xsd", "src/main.rs"] {
        let text = fs::read_to_string(repository().join("examples/typed-payloads").join(file)).unwrap();
        let root = repository().join("").to_str().unwrap().replace('\\', "/");
        fs::write(folder.join(file), text.replace("../../", &root)).unwrap();
    }
    let (server, _) = start("").await;
    let printed = cargo_run(&folder, &[server.url()]).await.unwrap_or_else(|said| panic!("{said}"));
    assert_eq!(printed, "L-17 is released: 250.50 kg\nL-18 is held: moisture > 4%\n");
}
