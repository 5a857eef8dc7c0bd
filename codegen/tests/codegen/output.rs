//! What is written, and what is left alone.

use std::fs;
use std::path::Path;

use isbm_codegen::Builder;

use crate::{folder, generated, here, repository, tree};

#[test]
fn the_checked_in_crate_is_what_the_specs_give() {
    let stale = isbm_codegen::stale_files(&repository("specs"), &repository("generated")).unwrap();
    assert!(stale.is_empty(), "run isbm-codegen; these differ: {stale:#?}");
}

#[test]
fn a_changed_missing_or_extra_file_is_stale_until_regenerated() {
    let schema = fs::read_to_string(here("fixtures/open/open.xsd")).unwrap();
    let package = "name = 'a'\ndescription = 'A'\ndoc = 'A.'";
    let specs = folder([("crate.toml", package), ("1/codegen.toml", "module = 'v1'"), ("1/a.xsd", &schema)]);
    let out = tempfile::tempdir().unwrap();
    let stale = || isbm_codegen::stale_files(specs.path(), out.path()).unwrap();
    isbm_codegen::regenerate(specs.path(), out.path()).unwrap();
    assert!(stale().is_empty());

    let [extra, changed, missing] =
        ["src/extra.rs", "src/lib.rs", "src/v1/soap/types.rs"].map(|p| out.path().join(p));
    fs::write(&extra, "").unwrap();
    fs::write(&changed, "").unwrap();
    fs::remove_file(&missing).unwrap();
    assert_eq!(stale(), [extra.clone(), changed, missing]);
    isbm_codegen::regenerate(specs.path(), out.path()).unwrap();
    assert_eq!(stale(), [extra]);
}

#[test]
fn each_fixture_gives_its_golden_output() {
    for fixture in fs::read_dir(here("fixtures")).unwrap().map(Result::unwrap) {
        let (builder, golden) =
            (Builder::new().input(fixture.path()), here("golden").join(fixture.file_name()));
        let builder = builder.lenient_replies(fixture.file_name() == "lenient");
        if std::env::var_os("ISBM_BLESS").is_some() {
            builder.write_module(&golden).unwrap();
        }
        let (fresh, kept) = (generated(builder).unwrap(), tree(&golden));
        let differing: Vec<_> =
            fresh.keys().chain(kept.keys()).filter(|p| fresh.get(*p) != kept.get(*p)).collect();
        assert!(differing.is_empty(), "in {}, {differing:?} differ; see ISBM_BLESS", golden.display());
    }
}

#[test]
fn a_side_that_is_off_leaves_no_code() {
    let depot = |client, server| {
        let builder = Builder::new().input(here("fixtures/service")).client(client).server(server);
        generated(builder).unwrap().remove(Path::new("soap/depot.rs")).unwrap()
    };
    let sides =
        |code: String| (code.contains("pub struct DepotClient"), code.contains("pub trait DepotService"));
    assert_eq!(sides(depot(true, false)), (true, false));
    assert_eq!(sides(depot(false, true)), (false, true));
    assert!(!depot(true, true).contains("feature ="));
}

#[test]
fn files_of_an_earlier_run_are_removed_and_other_files_are_kept() {
    let out = folder([("notes.txt", "mine")]);
    Builder::new().input(here("fixtures/service")).write_module(out.path()).unwrap();
    Builder::new().input(here("fixtures/open")).write_module(out.path()).unwrap();
    let mut expected = tree(&here("golden/open"));
    expected.insert("notes.txt".into(), "mine".into());
    assert_eq!(tree(out.path()), expected);
    assert!(!out.path().join("soap/wsdl").exists());
}

#[test]
fn a_file_that_is_not_generated_is_never_overwritten() {
    let out = folder([("src/lib.rs", "fn mine() {}")]);
    let error = Builder::new().input(here("fixtures/open")).write_crate(out.path(), "a", None).unwrap_err();
    assert_eq!(error.path(), Some(&*out.path().join("src/lib.rs")));
    assert_eq!(tree(out.path()).into_values().collect::<Vec<_>>(), ["fn mine() {}"]);
}

#[test]
fn a_crate_stands_apart_only_from_a_workspace_that_does_not_list_it() {
    let root = folder([("Cargo.toml", "[workspace]\nmembers = ['api', 'crates/*']")]);
    let stands_apart = |path: &str| {
        Builder::new().input(here("fixtures/open")).write_crate(root.path().join(path), "a", None).unwrap();
        fs::read_to_string(root.path().join(path).join("Cargo.toml")).unwrap().contains("[workspace]")
    };
    assert_eq!(["api", "crates/a", "other"].map(stands_apart), [false, false, true]);
}
