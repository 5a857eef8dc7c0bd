//! Finds the file that a `$ref` names, without the network.

use std::path::{Path, PathBuf};

use super::file::File;
use super::unescape;
use crate::error::Result;
use crate::input::{Inputs, entries};

/// The files that have been read, and the folders in which to look for more.
pub(super) struct Library<'a> {
    /// Those that were given as inputs come first.
    pub(super) files: Vec<File>,
    given: usize,
    folders: &'a [PathBuf],
    inputs: &'a mut Inputs,
}

fn has_known_extension(path: &Path) -> bool {
    path.extension()
        .is_some_and(|found| ["json", "yaml", "yml"].iter().any(|known| found.eq_ignore_ascii_case(known)))
}

impl<'a> Library<'a> {
    pub(super) fn new(files: Vec<File>, folders: &'a [PathBuf], inputs: &'a mut Inputs) -> Self {
        Self { given: files.len(), files, folders, inputs }
    }

    /// The index of the file at `location`, as the file `from` wrote it, or else advice for the user.
    /// `pointer` is what is wanted of the file.
    pub(super) fn find(
        &mut self,
        from: usize,
        location: &str,
        pointer: &str,
    ) -> Result<Result<usize, String>> {
        let beside = self.files[from].path.parent().unwrap_or(Path::new("")).to_owned();
        let location = unescape(location.split('?').next().unwrap_or_default());
        let is_url = location.contains("://");
        let name = Path::new(location.trim_end_matches('/')).file_name().unwrap_or_default();
        if !is_url {
            let mut paths = std::iter::once(&beside).chain(self.folders).map(|folder| folder.join(&location));
            if let Some(path) = paths.find(|path| path.is_file()) {
                return self.load(&path).map(Ok);
            }
        }
        let segments: Vec<_> = location.split('/').skip(if is_url { 3 } else { 0 }).collect();
        let mut paths: Vec<_> = self.files[..self.given].iter().map(|file| file.path.clone()).collect();
        paths
            .extend(entries(&beside)?.into_iter().filter(|path| has_known_extension(path) && path.is_file()));
        for folder in self.folders {
            search(folder, &mut paths)?;
        }

        // A URL such as `…/parts/1.0` names no file, so `parts.yaml` and `parts/openapi.yaml` both stand for it.
        let names_file = has_known_extension(Path::new(name));
        let is_segment =
            |part: Option<&std::ffi::OsStr>| part.is_some_and(|part| segments.iter().any(|s| part == *s));
        let mut found = Vec::new();
        for (order, path) in paths.into_iter().enumerate() {
            let whole = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
            let by_file = match names_file {
                true => path.file_stem() == Path::new(name).file_stem(),
                false => path.file_name() == Some(name) || is_segment(path.file_stem()),
            };
            let by_folder = !names_file
                && !pointer.is_empty()
                && whole.iter().rev().skip(1).take(2).any(|part| is_segment(Some(part)));
            let is_input = order < self.given;
            if (by_file || by_folder) && (is_url || path.file_name() == Some(name)) {
                let index = match self.load(&path) {
                    // A folder with a fitting name may hold anything.
                    Err(_) if !by_file => continue,
                    loaded => loaded?,
                };
                let has_target = self.files[index].value.pointer(pointer).is_some();
                let shared = whole.with_extension("").iter().filter(|part| is_segment(Some(part))).count();
                let is_exact = path.file_name() == Some(name);
                if (has_target || by_file) && (index != from || has_target && is_url) {
                    found.push(((has_target, by_file && is_input, shared, is_exact, by_file), index));
                }
            }
        }
        found.sort();
        found.dedup();
        Ok(match found[..] {
            [] => Err("is in a file that was not found; put a copy with that name in a folder of --schemas"
                .to_owned()),
            [.., (second, other), (best, index)] if second == best => Err(format!(
                "could be in {} or in {}; keep only one of them in the folders of --schemas",
                self.files[other].path.display(),
                self.files[index].path.display()
            )),
            [.., (_, index)] => Ok(index),
        })
    }

    fn load(&mut self, path: &Path) -> Result<usize> {
        let real = |path: &Path| std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let wanted = real(path);
        let mut same_name =
            self.files.iter().enumerate().filter(|(_, file)| file.path.file_name() == path.file_name());
        if let Some((index, _)) = same_name.find(|(_, file)| real(&file.path) == wanted) {
            return Ok(index);
        }
        self.files.push(File::read(path, self.inputs)?);
        Ok(self.files.len() - 1)
    }
}

fn search(folder: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    for path in entries(folder)? {
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        let is_output = [crate::output::LIST, "CACHEDIR.TAG"].iter().any(|mark| path.join(mark).exists());
        if is_hidden || is_output {
            continue;
        }
        if path.is_dir() && !path.is_symlink() {
            search(&path, found)?;
        } else if has_known_extension(&path) || path.extension().is_none() {
            found.push(path);
        }
    }
    Ok(())
}
