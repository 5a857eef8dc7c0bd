//! Crates that the generator makes from other people's files, compiled and run.

mod openapi;
mod payloads;

use std::fs;
use std::path::{Path, PathBuf};

use isbm_codegen::Builder;

use crate::rig::{run_python, start};

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn reference(path: &str) -> PathBuf {
    let folder =
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/");
    fs::canonicalize(Path::new(&folder).join(path)).unwrap()
}

/// A program in a workspace of its own, with one generated crate for each description.
struct Program {
    folder: PathBuf,
}

impl Program {
    fn generate(name: &str, descriptions: &[(&str, PathBuf)]) -> Self {
        let builders = descriptions.iter().map(|(name, path)| (*name, Builder::new().input(path)));
        Self::generate_with(name, &builders.collect::<Vec<_>>())
    }

    fn generate_with(name: &str, descriptions: &[(&str, Builder)]) -> Self {
        let folder = project(name);
        let names: Vec<&str> = descriptions.iter().map(|(name, _)| *name).collect();
        let dependencies: String =
            names.iter().map(|name| format!("{name} = {{ path = {name:?} }}\n")).collect();
        let wire = repository().join("wire");
        let manifest = format!(
            "[package]\nname = {name:?}\nedition = '2024'\n\n[workspace]\nmembers = {names:?}\n\n\
             [dependencies]\nisbm-wire = {{ path = {wire:?} }}\n\
             tokio = {{ version = '1', features = ['macros', 'rt'] }}\n{dependencies}"
        );
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        for (name, builder) in descriptions {
            builder.write_crate(folder.join(name), name, None).unwrap();
        }
        Self { folder }
    }

    async fn run(&self, source: &str, arguments: &[&str]) {
        fs::write(self.folder.join("src/main.rs"), source).unwrap();
        cargo_run(&self.folder, arguments).await.unwrap_or_else(|said| panic!("{said}"));
    }
}

/// A folder for a project, with our versions of its dependencies.
fn project(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("generated").join(name);
    fs::create_dir_all(folder.join("src")).unwrap();
    fs::copy(repository().join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
    folder
}

/// What the project prints, or what Cargo said if it failed or warned. All projects share one build
/// of their dependencies.
async fn cargo_run(project: &Path, arguments: &[&str]) -> Result<String, String> {
    let mut cargo = tokio::process::Command::new(env!("CARGO"));
    cargo.args(["run", "--quiet", "--offline", "--"]).args(arguments).current_dir(project);
    cargo.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_INCREMENTAL", "0");
    let output = cargo.env("CARGO_TARGET_DIR", project.with_file_name("target")).output().await.unwrap();
    let [printed, said] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    if output.status.success() && !said.contains("warning") { Ok(printed) } else { Err(said) }
}

/// Valid samples of every global element, which covers every message of every operation, are decoded
/// and encoded again.
async fn round_trip(name: &str, descriptions: &[(&str, PathBuf)]) {
    let program = Program::generate(name, descriptions);
    let samples = tempfile::tempdir().unwrap();
    let script = async |command: &str| {
        for (name, description) in descriptions {
            let folder = samples.path().join(name);
            run_python("xml_samples.py", &[command, description.to_str().unwrap(), folder.to_str().unwrap()])
                .await;
        }
    };
    script("make").await;
    let mut lists = String::new();
    for (name, _) in descriptions {
        let elements = fs::read_to_string(program.folder.join(name).join("src/soap/elements.rs")).unwrap();
        let constants =
            elements.lines().filter_map(|line| Some(line.strip_prefix("pub const ")?.split_once(':')?.0));
        lists += &format!("samples!({name}: {});\n", constants.collect::<Vec<_>>().join(" "));
    }
    let source = format!("{}\nfn main() {{\n{lists}}}\n", include_str!("programs/round_trip.rs"));
    program.run(&source, &[samples.path().to_str().unwrap()]).await;
    script("check").await;
}

#[tokio::test]
#[ignore = "needs Python with lxml and xmlschema, and the WSDL corpus"]
async fn the_corpus_compiles_without_warnings_and_keeps_every_message() {
    let descriptions = [
        ("cir", "ws-cir/wsdl/CommonInteroperabilityRegistry.wsdl"),
        ("door", "onvif-door/doorcontrol.wsdl"),
        ("awdb", "usda-awdb/usda-awdb.wsdl"),
        ("vies", "vies/vies.xml"),
        ("epcis", "epcis/EPCglobal-epcis-query-1_2.wsdl"),
    ];
    round_trip("corpus", &descriptions.map(|(name, path)| (name, reference(&format!("wsdl-corpus/{path}")))))
        .await;
}

#[tokio::test]
#[ignore = "needs Python with lxml and xmlschema, and the published files"]
async fn the_published_files_compile_without_warnings_and_keep_every_message() {
    let descriptions =
        [("rc6", "isbm/1.0-rc6"), ("v1_0", "isbm/1.0"), ("v2_1", "isbm/2.1"), ("wsn", "oasis-w3c/bw-2.wsdl")];
    round_trip(
        "published",
        &descriptions.map(|(name, path)| (name, reference(&format!("published/{path}")))),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs Python with lxml and xmlschema"]
async fn every_construct_of_our_fixtures_keeps_its_content() {
    let fixtures = repository().join("codegen/tests/codegen/fixtures");
    let names = ["derivation", "large", "models", "names", "open", "service", "values"];
    round_trip("fixtures", &names.map(|name| (name, fixtures.join(name)))).await;
}

#[tokio::test]
#[ignore = "needs the published files"]
async fn clients_from_the_published_2_0_files_publish_and_request_on_our_server() {
    let program = Program::generate("clients", &[("v2_0", reference("published/isbm/2.0"))]);
    let (server, _) = start("").await;
    program.run(include_str!("programs/published_clients.rs"), &[server.url()]).await;
}

#[tokio::test]
#[ignore = "needs a build of its own"]
async fn the_build_script_example_runs_and_a_new_operation_is_a_missing_trait_method() {
    let folder = project("build-script");
    for file in ["Cargo.toml", "build.rs", "backlog.wsdl", "src/main.rs"] {
        let text = fs::read_to_string(repository().join("examples/build-script").join(file)).unwrap();
        let root = repository().join("").to_str().unwrap().replace('\\', "/");
        fs::write(folder.join(file), text.replace("../../", &root)).unwrap();
    }
    let printed = cargo_run(&folder, &[]).await.unwrap_or_else(|said| panic!("{said}"));
    assert_eq!(printed, "mes: 3 messages wait\nerp: SessionFault: there is no such session\n");

    let wsdl = folder.join("backlog.wsdl");
    let added = "<operation name='SetLimit'><input message='plant:Count'/></operation></portType>";
    fs::write(&wsdl, fs::read_to_string(&wsdl).unwrap().replace("</portType>", added)).unwrap();
    let said = cargo_run(&folder, &[]).await.unwrap_err();
    assert!(said.contains("not all trait items implemented, missing: `set_limit`"), "{said}");
}

#[tokio::test]
#[ignore = "needs Python with zeep"]
async fn a_served_wsdl_that_uses_xml_lang_loads_from_the_server_alone() {
    let (server, _) = start("").await;
    run_python("served_wsdl.py", &[server.url(), "/wsn/pull-points?wsdl", "CreatePullPoint"]).await;
}
