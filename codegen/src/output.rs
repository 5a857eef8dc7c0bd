//! Bringing a folder in line with freshly generated files, or saying how it differs.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::module::Files;

/// Lists the files of the last run, since not every kind of file can carry a mark.
pub(crate) const LIST: &str = ".generated";

fn with_list(files: &Files) -> Files {
    let names: Vec<_> = files.keys().map(|path| path.to_string_lossy().replace('\\', "/") + "\n").collect();
    let mut all = files.clone();
    all.insert(LIST.into(), names.concat());
    all
}

/// The files that the last run wrote.
fn listed(folder: &Path) -> Vec<PathBuf> {
    let list = fs::read_to_string(folder.join(LIST)).unwrap_or_default();
    let inside = |path: &PathBuf| path.components().all(|c| matches!(c, std::path::Component::Normal(_)));
    list.lines().map(PathBuf::from).filter(inside).collect()
}

/// Whether the file is someone's own work, which a mistyped `--out` must not cost them.
fn is_foreign(path: &Path, text: &str) -> bool {
    let marked = || fs::read_to_string(path).is_ok_and(|old| old.contains("@generated"));
    path.exists() && !is_current(path, text) && !marked()
}

fn is_current(path: &Path, text: &str) -> bool {
    // Git may check files out with CRLF.
    fs::read_to_string(path).is_ok_and(|old| old.replace("\r\n", "\n") == text)
}

/// Writes the files that changed, so that Cargo rebuilds no more than it must.
pub(crate) fn write(folder: &Path, files: &Files) -> Result<()> {
    let failed = |path: &Path, e| Error::in_file(path, format!("cannot write it: {e}"));
    let listed = listed(folder);
    let mut unlisted = files.iter().filter(|(path, _)| !listed.contains(path));
    if let Some((path, _)) = unlisted.find(|(path, text)| is_foreign(&folder.join(path), text)) {
        return Err(Error::in_file(
            &folder.join(path),
            "this file is not generated, so it is left alone; choose another folder",
        ));
    }
    for path in listed.iter().filter(|path| !files.contains_key(*path) && folder.join(path).is_file()) {
        let path = folder.join(path);
        fs::remove_file(&path).map_err(|e| failed(&path, e))?;
        // Only an empty folder can be removed, which is the point.
        path.ancestors().skip(1).take_while(|p| *p != folder && fs::remove_dir(p).is_ok()).for_each(drop);
    }
    for (path, text) in with_list(files) {
        let path = folder.join(path);
        if !is_current(&path, &text) {
            fs::create_dir_all(path.parent().unwrap_or(folder)).map_err(|e| failed(&path, e))?;
            fs::write(&path, text).map_err(|e| failed(&path, e))?;
        }
    }
    Ok(())
}

/// The files that are missing or different, and those under `src` that should not be there.
pub(crate) fn stale(folder: &Path, files: &Files) -> Vec<PathBuf> {
    let expected = with_list(files);
    let changed = expected.iter().filter(|(path, text)| !is_current(&folder.join(path), text));
    let mut stale: Vec<_> = changed.map(|(path, _)| folder.join(path)).collect();
    let mut pending = vec![folder.join("src")];
    while let Some(path) = pending.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => pending.extend(entries.flatten().map(|entry| entry.path())),
            Err(_) if path.strip_prefix(folder).is_ok_and(|p| expected.contains_key(p)) => {}
            Err(_) => stale.push(path),
        }
    }
    stale.sort();
    stale
}
