//! The generator, from descriptions to code that runs.
//!
//! `golden/` holds the output for each folder of `fixtures/`, and is compiled into these tests. After
//! changing the generator, run them once with `ISBM_BLESS=1` and review the change.

mod command;
mod constructs;
mod diagnostics;
mod diff;
mod growth;
mod inputs;
mod man_pages;
mod openapi;
mod output;
mod published;
mod redefine;
mod released_xml;
mod rest;
mod rpc;
mod schema_options;
mod service;
mod unsupported_xml;

#[rustfmt::skip]
mod golden {
    pub mod derivation;
    pub mod large;
    pub mod lenient;
    pub mod lockers;
    pub mod meters;
    pub mod models;
    pub mod names;
    pub mod open;
    pub mod patterns;
    pub mod redefined;
    pub mod rpc;
    pub mod scales;
    pub mod service;
    pub mod values;
    pub mod workshop;
}

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use isbm_codegen::Builder;
use tempfile::TempDir;

type Tree = BTreeMap<PathBuf, String>;

fn here(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/codegen").join(path)
}

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path)
}

/// A new folder with these files in it.
fn folder(files: impl IntoIterator<Item = (impl AsRef<Path>, impl AsRef<[u8]>)>) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

/// Every file under a folder, by its path from there.
fn tree(root: &Path) -> Tree {
    let (mut files, mut pending) = (Tree::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => {
                let text = fs::read_to_string(&path).unwrap().replace("\r\n", "\n");
                files.insert(path.strip_prefix(root).unwrap().to_owned(), text);
            }
        }
    }
    files
}

fn generated(builder: Builder) -> Result<Tree, isbm_codegen::Error> {
    let out = tempfile::tempdir().unwrap();
    builder.write_module(out.path()).map(|()| tree(out.path()))
}
