//! Keeps this command's pages in `packaging/man` the same as its `--help`.

use std::fs;
use std::path::Path;

use clap::CommandFactory;

#[path = "../../src/arguments.rs"]
mod arguments;

#[test]
fn the_man_pages_are_current() {
    let fresh = tempfile::tempdir().unwrap();
    clap_mangen::generate_to(arguments::Arguments::command(), &fresh).unwrap();
    for page in fs::read_dir(&fresh).unwrap().map(Result::unwrap) {
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging/man").join(page.file_name());
        if std::env::var_os("ISBM_WRITE_MAN_PAGES").is_some() {
            fs::copy(page.path(), &kept).unwrap();
        }
        let is_current = fs::read(&kept).ok() == fs::read(page.path()).ok();
        assert!(is_current, "{} is stale; run this test with ISBM_WRITE_MAN_PAGES=1", kept.display());
    }
}
