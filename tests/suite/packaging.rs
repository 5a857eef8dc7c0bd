//! What `cargo package` and `cargo install` need, checked without their builds.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// The crates that are for users, each with its folder.
fn released_crates() -> Vec<(Value, PathBuf)> {
    let arguments = ["metadata", "--no-deps", "--offline", "--format-version=1"];
    let output = Command::new(env!("CARGO")).args(arguments).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let released =
        metadata["packages"].as_array().unwrap().iter().filter(|package| package["publish"].is_null());
    let with_folder = |package: &Value| {
        let manifest = Path::new(package["manifest_path"].as_str().unwrap());
        (package.clone(), manifest.parent().unwrap().canonicalize().unwrap())
    };
    released.map(with_folder).collect()
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            path.extension().filter(|ending| *ending == "rs").map(|_| path.to_owned()).into_iter().collect()
        }
    }
}

#[test]
fn each_released_crate_has_its_licences_and_metadata_and_needs_only_released_crates() {
    let crates = released_crates();
    assert!(crates.len() >= 9);
    for (package, folder) in &crates {
        let name = &package["name"];
        for file in ["LICENSE-APACHE", "LICENSE-MIT"] {
            assert!(folder.join(file).is_file(), "{name} lacks {file}");
        }
        for value in
            [&package["description"], &package["license"], &package["keywords"][0], &package["categories"][0]]
        {
            assert!(value.is_string(), "{name} lacks a description, licence, keyword or category");
        }
        for needed in package["dependencies"].as_array().unwrap() {
            let is_released =
                needed["req"] != "*" && crates.iter().any(|(other, _)| other["name"] == needed["name"]);
            assert!(
                needed["path"].is_null() || needed["kind"] == "dev" || is_released,
                "{name} needs {needed}"
            );
        }
    }
}

#[test]
fn released_crates_need_each_other_at_exactly_their_own_version() {
    let mut pins = 0;
    for (package, _) in released_crates() {
        let dependencies = package["dependencies"].as_array().unwrap().iter();
        for needed in dependencies.filter(|needed| !needed["path"].is_null() && needed["kind"] != "dev") {
            let exact = format!("={}", package["version"].as_str().unwrap());
            assert_eq!(needed["req"], exact, "{} needs {}", package["name"], needed["name"]);
            pins += 1;
        }
    }
    assert!(pins > 10);
}

#[test]
fn all_that_a_released_crate_embeds_is_inside_its_folder() {
    let mut embedded = 0;
    for (_, folder) in released_crates() {
        for source in sources(&folder.join("src")) {
            let text = std::fs::read_to_string(&source).unwrap();
            for opening in ["include_str!(\"", "include_bytes!(\"", "include!(\"", "#[path = \""] {
                for path in text.split(opening).skip(1).filter_map(|rest| rest.split('"').next()) {
                    // One that is missing compiled, so it is only quoted.
                    let Ok(file) = source.with_file_name(path).canonicalize() else { continue };
                    assert!(file.starts_with(&folder), "{} embeds {path}", source.display());
                    embedded += 1;
                }
            }
        }
    }
    assert!(embedded > 20);
}
