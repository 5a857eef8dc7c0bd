//! The test, shared by both commands, that keeps the man pages in `man/` the same as their `--help`.
//!
//! The pages are checked in so that `cargo deb` alone builds the package.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// Gives the pages in a folder that belong to the command. Those of `isbm-codegen` do not belong to `isbm`.
fn pages(folder: &Path, command: &str) -> BTreeMap<String, String> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|file| (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap()))
        .filter(|(name, _)| name.starts_with("isbm-codegen") == (command == "isbm-codegen"))
        .collect()
}

pub fn assert_current(command: clap::Command) {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging/man");
    let (name, fresh) = (command.get_name().to_owned(), tempfile::tempdir().unwrap());
    clap_mangen::generate_to(command, &fresh).unwrap();
    let wanted = pages(fresh.path(), &name);
    if std::env::var_os("ISBM_WRITE_MAN_PAGES").is_some() {
        pages(&kept, &name).keys().for_each(|page| fs::remove_file(kept.join(page)).unwrap());
        wanted.iter().for_each(|(page, text)| fs::write(kept.join(page), text).unwrap());
    }
    assert!(pages(&kept, &name) == wanted, "the man pages are stale; run this test with ISBM_WRITE_MAN_PAGES=1");
}
