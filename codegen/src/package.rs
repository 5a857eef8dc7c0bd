//! The files that make a tree of modules into a crate.

use std::path::Path;

use crate::error::{Error, Result};
use crate::module::{Files, MARK, Module, Sides};

/// The sources, under a front page in Markdown, and this text as `Cargo.toml`.
pub(crate) fn files(root: &Module, front_page: &str, manifest: &str) -> Result<Files> {
    let mut files = Files::new();
    let lib = Path::new("src/lib.rs");
    let mut root = root.clone();
    root.items.extend(quote::quote!(
        #[doc(no_inline)]
        pub use isbm_wire as wire;
    ));
    root.print(lib, Sides::ByFeature, &mut files)?;
    let front: String =
        front_page.trim().lines().map(|line| format!("//! {line}").trim_end().to_owned() + "\n").collect();
    files.entry(lib.to_owned()).and_modify(|text| *text = text.replacen('\n', &format!("\n\n{front}"), 1));
    files.insert("Cargo.toml".into(), format!("# {MARK}\n\n{manifest}"));
    files.insert("rustfmt.toml".into(), format!("# {MARK}\ndisable_all_formatting = true\n"));
    Ok(files)
}

/// A crate that builds where it is put.
pub(crate) fn standalone(
    root: &Module,
    folder: &Path,
    name: &str,
    sides: &[&str],
    wire: Option<&str>,
) -> Result<Files> {
    let legal = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if !legal || name.replace('_', "-") == "isbm-wire" {
        return Err(Error::new(format!(
            "`{name}` cannot name a crate; use letters, digits, - and _, starting with a letter"
        )));
    }
    let quoted = |path: &Path| toml::Value::from(path.to_string_lossy().as_ref());
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("wire");
    let source = match wire {
        Some(url) if url.contains("://") => format!("git = {}, ", toml::Value::from(url)),
        Some(path) if Path::new(path).join("Cargo.toml").is_file() => {
            format!("path = {}, ", quoted(&std::path::absolute(path).unwrap_or_else(|_| path.into())))
        }
        Some(path) => {
            return Err(Error::in_file(Path::new(path), "this is neither a crate's folder nor a git URL"));
        }
        None if beside.join("Cargo.toml").is_file() => format!("path = {}, ", quoted(&beside)),
        None => String::new(),
    };
    let version = env!("CARGO_PKG_VERSION");
    let bindings: Vec<&str> = root.children.iter().map(|module| module.name.as_str()).collect();
    let workspace = if is_stray(folder) {
        "\n# The workspace above does not list this crate.\n[workspace]\n"
    } else {
        ""
    };
    let manifest = format!(
        r#"[package]
name = "{name}"
version = "0.1.0"
edition = "2024"

[features]
default = {sides:?}
client = ["isbm-wire/client"]
server = ["isbm-wire/server"]

[dependencies]
isbm-wire = {{ {source}version = "{version}", default-features = false, features = {bindings:?} }}
{workspace}"#
    );
    files(
        root,
        "Types, clients, server traits and routers, generated from a service's description.",
        &manifest,
    )
}

/// Whether Cargo would refuse a crate here, for being inside a workspace that does not name it.
fn is_stray(folder: &Path) -> bool {
    let folder = std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned());
    let workspace = |root: &Path| {
        let manifest: toml::Table = std::fs::read_to_string(root.join("Cargo.toml")).ok()?.parse().ok()?;
        let workspace = manifest.get("workspace")?;
        let listed = ["members", "exclude"].iter().filter_map(|key| workspace.get(key)?.as_array()).flatten();
        let names = |pattern: &str| match pattern.split_once('*') {
            Some((start, _)) => folder.to_string_lossy().starts_with(&*root.join(start).to_string_lossy()),
            None => folder == root.join(pattern),
        };
        Some(!listed.filter_map(toml::Value::as_str).any(names))
    };
    folder.ancestors().skip(1).find_map(workspace).unwrap_or(false)
}
