//! Code written against what release 0.1.0 generated from a WSDL or a schema still compiles.
//!
//! It does if the public modules are the same, comments aside. `released_xml.txt` has a digest of them for each
//! description, since output made from other people's files cannot be kept here. To make the digests again, run
//! these tests with `ISBM_RELEASED_CODEGEN` naming that release's `isbm-codegen`: they then print what it gives.

use std::path::{Path, PathBuf};
use std::process::Command;

use isbm_codegen::Builder;

use crate::{Tree, generated, here, tree};

/// FNV-1a, since the standard library's hashes may change between versions of Rust.
fn digest(files: &Tree) -> String {
    let is_public = |path: &Path| {
        path.extension().is_some_and(|e| e == "rs")
            && !path.ends_with("codec.rs")
            && !path.ends_with("namespaces.rs")
    };
    let lines = files.iter().filter(|(path, _)| is_public(path)).flat_map(|(_, text)| text.lines());
    let code = lines.map(str::trim).filter(|line| !line.starts_with("//")).flat_map(str::bytes);
    let hash = code
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    format!("{hash:016x}")
}

fn check(root: &Path, is_here: impl Fn(&str) -> bool) {
    let listed = include_str!("released_xml.txt").lines().filter_map(|line| line.split_once(' '));
    let listed: Vec<_> = listed.filter(|(_, path)| is_here(path)).collect();
    assert!(!listed.is_empty());
    let mut changed = Vec::new();
    for (released, path) in listed {
        if let Some(generator) = std::env::var_os("ISBM_RELEASED_CODEGEN") {
            let out = tempfile::tempdir().unwrap();
            let status = Command::new(generator)
                .arg("generate")
                .arg(root.join(path))
                .arg("--out")
                .arg(out.path())
                .status();
            assert!(status.unwrap().success());
            println!("{} {path}", digest(&tree(out.path())));
        }
        if digest(&generated(Builder::new().input(root.join(path))).unwrap()) != released {
            changed.push(path);
        }
    }
    assert!(changed.is_empty(), "the public code for {changed:?} differs from that of 0.1.0");
}

#[test]
fn the_fixtures_give_the_public_code_that_was_released() {
    check(&here(""), |path| path.starts_with("fixtures/"));
}

#[test]
#[ignore = "needs the WSDL corpus, the published files and the payload schemas"]
fn the_corpus_gives_the_public_code_that_was_released() {
    let root =
        std::env::var_os("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/");
    check(&PathBuf::from(root), |path| !path.starts_with("fixtures/"));
}
