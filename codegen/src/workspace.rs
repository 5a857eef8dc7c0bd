//! A whole crate from a folder of revisions: `specs/` to `generated/`.

use std::path::{Path, PathBuf};

use quote::quote;
use serde::Deserialize;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::input::{self, Inputs};
use crate::job::{CONFIG_FILE, Job};
use crate::module::{Files, Module};
use crate::{bindings, docs, names, output, package};

/// `crate.toml`, beside the revisions' folders.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Package {
    name: String,
    description: String,
    /// The crate's front page, in Markdown.
    doc: String,
}

/// Regenerates the crate in `out` from the revisions in `specs`.
#[doc(hidden)]
pub fn regenerate(specs: &Path, out: &Path) -> Result<()> {
    output::write(out, &files(specs)?)
}

/// The files in `out` that differ from a fresh run.
#[doc(hidden)]
pub fn stale_files(specs: &Path, out: &Path) -> Result<Vec<PathBuf>> {
    Ok(output::stale(out, &files(specs)?))
}

fn files(specs: &Path) -> Result<Files> {
    let mut inputs = Inputs::default();
    let package: Package = inputs.toml(&specs.join("crate.toml"))?;
    let mut root = Module::default();
    for folder in input::entries(specs)?.into_iter().filter(|path| path.join(CONFIG_FILE).is_file()) {
        let path = folder.join(CONFIG_FILE);
        let config: Config = inputs.toml(&path)?;
        let name = &config.module;
        if *name != names::snake(name) || root.children.iter().any(|other| other.name == *name) {
            return Err(Error::in_file(
                &path,
                "`module` must be a snake_case name that no other folder uses",
            ));
        }
        let doc = docs::prose(&config.doc);
        let mut module = Module::new(name, quote!(#doc #[cfg(feature = #name)]), quote!());
        let job = Job::find(&[folder], &mut inputs)?;
        module.children = job.unsupported.finish(bindings::generate(&job, &mut inputs), false)?.0;
        for binding in &mut module.children {
            let name = &binding.name;
            binding.attributes.extend(quote!(#[cfg(feature = #name)]));
        }
        root.children.push(module);
    }

    let revisions: Vec<_> = root.children.iter().map(|module| module.name.as_str()).collect();
    package::files(&root, &package.doc, &manifest(&package, &revisions))
}

fn manifest(package: &Package, revisions: &[&str]) -> String {
    let Package { name, description, .. } = package;
    let default: Vec<_> = revisions.iter().chain(&["rest", "soap", "client", "server"]).collect();
    let revisions: String = revisions.iter().map(|name| format!("{name} = []\n")).collect();
    format!(
        r#"[package]
name = {name:?}
description = {description:?}
version.workspace = true
edition.workspace = true
rust-version.workspace = true
license.workspace = true
readme.workspace = true
keywords.workspace = true
categories.workspace = true

[lib]
test = false
doctest = false

[lints]
workspace = true

[features]
default = {default:?}
{revisions}rest = ["isbm-wire/rest"]
soap = ["isbm-wire/soap"]
client = ["isbm-wire/client"]
server = ["isbm-wire/server"]

[dependencies]
isbm-wire.workspace = true
"#
    )
}
