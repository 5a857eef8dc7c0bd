//! Keeps the pages in `packaging/man` the same as `--help`. They are checked in so that `cargo deb` alone builds the package.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use clap::CommandFactory;

fn pages(folder: &Path) -> BTreeMap<String, String> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|file| (file.file_name().into_string().unwrap(), fs::read_to_string(file.path()).unwrap()))
        .filter(|(name, _)| !name.starts_with("isbm-codegen"))
        .collect()
}

#[test]
fn the_man_pages_are_current() {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging/man");
    let fresh = tempfile::tempdir().unwrap();
    clap_mangen::generate_to(crate::Cli::command(), &fresh).unwrap();
    let wanted = pages(fresh.path());
    if std::env::var_os("ISBM_WRITE_MAN_PAGES").is_some() {
        pages(&kept).keys().for_each(|page| fs::remove_file(kept.join(page)).unwrap());
        wanted.iter().for_each(|(page, text)| fs::write(kept.join(page), text).unwrap());
    }
    assert!(pages(&kept) == wanted, "the man pages are stale; run this test with ISBM_WRITE_MAN_PAGES=1");
}
