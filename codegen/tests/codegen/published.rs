//! The published files, read unchanged and compared with `specs/`.

use std::fs;
use std::path::{Path, PathBuf};

use isbm_codegen::Builder;
use serde::Deserialize;

use crate::{generated, repository};

fn published(path: &str) -> PathBuf {
    let folder =
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/");
    Path::new(&folder).join("published").join(path)
}

/// A revision's `differences.toml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Differences {
    #[serde(default)]
    erratum: Vec<Difference>,
    #[serde(default)]
    extension: Vec<Difference>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Difference {
    reason: String,
    changes: Vec<String>,
}

/// Whether the text fits the pattern, in which `…` stands for anything.
fn fits(pattern: &str, text: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == text,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).any(|at| text.get(at..).is_some_and(|text| fits(rest, text)))
        }),
    }
}

fn changes(old: &Path, new: &Path) -> Vec<String> {
    let changes = isbm_codegen::diff(old, new, &[]).unwrap();
    changes.iter().map(|change| change.to_string().split_once(' ').unwrap().1.trim().to_owned()).collect()
}

#[test]
#[ignore = "needs the published files"]
fn every_difference_between_specs_and_the_published_files_is_listed() {
    let additions = changes(&published("isbm/2.0"), &published("isbm/2.1"));
    let pairs = [
        ("isbm/2.1", "2.1"),
        ("isbm/2.0", "2.1"),
        ("isbm/1.0", "1.0"),
        ("isbm/1.0-rc6", "1.0-rc6"),
        ("oasis-w3c/bw-2.wsdl", "wsn"),
    ];
    for (theirs, ours) in pairs {
        let specs = repository("specs").join(ours);
        let listed: Differences =
            toml::from_str(&fs::read_to_string(specs.join("differences.toml")).unwrap()).unwrap();
        let listed: Vec<Difference> = listed.erratum.into_iter().chain(listed.extension).collect();
        assert!(listed.iter().all(|difference| !difference.reason.is_empty()));
        let patterns: Vec<&String> = listed.iter().flat_map(|difference| &difference.changes).collect();

        let mut found = changes(&published(theirs), &specs);
        found.retain(|change| theirs != "isbm/2.0" || !additions.contains(change));
        let unlisted: Vec<_> =
            found.iter().filter(|change| !patterns.iter().any(|p| fits(p, change))).collect();
        assert!(unlisted.is_empty(), "specs/{ours} differs from {theirs}: {unlisted:#?}");
        let unused: Vec<_> =
            patterns.iter().filter(|p| !found.iter().any(|change| fits(p, change))).collect();
        assert!(
            unused.is_empty() || theirs == "isbm/2.0",
            "specs/{ours} lists what no longer differs: {unused:#?}"
        );
    }
}

#[test]
#[ignore = "needs the published files"]
fn published_2_1_only_adds_two_fields_and_a_callback_to_2_0() {
    let additions =
        ["originalmessageid: optional", "expirationlistenerurl: optional", "messageexpired: operation"];
    let changes = isbm_codegen::diff(published("isbm/2.0"), published("isbm/2.1"), &[]).unwrap();
    assert!(changes.iter().all(|change| !change.is_breaking()));
    let lines: Vec<String> = changes.iter().map(|change| change.to_string().to_lowercase()).collect();
    assert!(lines.iter().all(|line| additions.iter().any(|addition| line.contains(addition))), "{lines:#?}");
    for (binding, addition) in ["rest", "soap"].iter().flat_map(|b| additions.map(|addition| (b, addition))) {
        assert!(
            lines.iter().any(|line| line.contains(binding) && line.contains(addition)),
            "{binding} {addition}"
        );
    }
}

#[test]
#[ignore = "needs the published files"]
fn every_published_file_generates_on_its_own() {
    let isbm = ["1.0-rc6/wsdl", "1.0/wsdl", "2.0/wsdl", "2.0/openapi", "2.1/wsdl", "2.1/openapi"]
        .map(|p| format!("isbm/{p}"));
    for folder in isbm.iter().map(String::as_str).chain(["oasis-w3c"]) {
        let files = fs::read_dir(published(folder)).unwrap().map(|entry| entry.unwrap().path());
        for file in files.filter(|file| file.extension().is_some_and(|extension| extension != "tsv")) {
            generated(Builder::new().input(file).schemas(published("oasis-w3c"))).unwrap();
        }
    }
}
