//! OpenAPI as people write it: other versions, several files, and bodies and parameters of every kind.

mod bodies;
mod layout;
mod parameters;
mod references;
mod shapes;
mod unsupported;
mod workshop;

use isbm_codegen::{Builder, Error};

use crate::{folder, generated};

/// The Rust for the first of these files, with the folder `schemas` to look in if there is one.
fn code(files: &[(&str, &str)]) -> Result<String, Error> {
    let folder = folder(files.iter().copied());
    let mut builder = Builder::new().input(folder.path().join(files[0].0));
    if folder.path().join("schemas").exists() {
        builder = builder.schemas(folder.path().join("schemas"));
    }
    if folder.path().join("rest.toml").exists() {
        builder = builder.input(folder.path().join("rest.toml"));
    }
    let rust =
        generated(builder)?.into_iter().filter(|(path, _)| path.extension().is_some_and(|end| end == "rs"));
    Ok(rust.map(|(_, text)| text).collect())
}

#[track_caller]
fn assert_has(text: &str, expected: &[&str]) {
    for piece in expected {
        assert!(text.contains(piece), "{piece} is not in:\n{text}");
    }
}
