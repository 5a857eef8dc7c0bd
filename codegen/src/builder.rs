//! The generator as a library, for build scripts and for the command.

use std::path::{Path, PathBuf};

use quote::quote;

use crate::error::{Error, Result};
use crate::input::Inputs;
use crate::job::Job;
use crate::module::{Files, Module, Sides};
use crate::unsupported::SKIPPED_FILE;
use crate::{bindings, output, package, soap};

/// Generates Rust from descriptions. The [crate's front page](crate) shows it in a build script.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    inputs: Vec<PathBuf>,
    schema_folders: Vec<PathBuf>,
    client: bool,
    server: bool,
    skip_unsupported: bool,
    xml_options: soap::Options,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            inputs: Vec::new(),
            schema_folders: Vec::new(),
            client: true,
            server: true,
            skip_unsupported: false,
            xml_options: soap::Options::default(),
        }
    }
}

impl Builder {
    /// No inputs yet, and both sides.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a WSDL, XSD or OpenAPI file, a `codegen.toml` or `rest.toml`, or a folder of them.
    pub fn input(mut self, path: impl Into<PathBuf>) -> Self {
        self.inputs.push(path.into());
        self
    }

    /// Adds a folder to look for imports in, after the folder of the file that imports them.
    pub fn schemas(mut self, folder: impl Into<PathBuf>) -> Self {
        self.schema_folders.push(folder.into());
        self
    }

    /// Whether to generate clients, which need `isbm-wire`'s `client` feature.
    pub fn client(self, client: bool) -> Self {
        Self { client, ..self }
    }

    /// Whether to generate server traits and routers, which need `isbm-wire`'s `server` feature.
    pub fn server(self, server: bool) -> Self {
        Self { server, ..self }
    }

    /// Whether to leave out what the generator does not support, and generate the rest.
    ///
    /// What is left out is listed in `skipped.txt` beside the generated code. It is also printed: as Cargo
    /// warnings by [`compile`](Self::compile), and otherwise on standard error.
    pub fn skip_unsupported(self, skip_unsupported: bool) -> Self {
        Self { skip_unsupported, ..self }
    }

    /// Names a global element of the XML schemas, as `Name` or `{namespace}Name`. It can be called repeatedly.
    ///
    /// Once any is named, only these elements, the messages of any WSDL, and the types that they can hold are
    /// generated. Naming another one later changes no type that was generated before.
    pub fn root_element(mut self, name: impl Into<String>) -> Self {
        self.xml_options.root_elements.push(name.into());
        self
    }

    /// Whether to box every struct that another type of an XML schema holds, which keeps all types small.
    ///
    /// Without it, that is done only for documents whose types would overflow a thread's stack.
    pub fn compact_types(mut self, compact_types: bool) -> Self {
        self.xml_options.compact_types = compact_types;
        self
    }

    /// Whether to make the required elements and attributes of SOAP replies and faults optional, for a service
    /// that leaves out some of what its WSDL requires.
    pub fn lenient_replies(mut self, lenient_replies: bool) -> Self {
        self.xml_options.lenient_replies = lenient_replies;
        self
    }

    /// In a build script, writes the code that `isbm_wire::include_api!(name)` includes.
    ///
    /// Cargo is told to run the script again when any file that was read changes.
    pub fn compile(&self, name: &str) -> Result<(), Error> {
        let out = std::env::var_os("OUT_DIR");
        let out =
            out.ok_or_else(|| Error::new("OUT_DIR is not set; outside a build script, use `write_module`"))?;
        let mut inputs = Inputs::default();
        let written =
            self.module(&Path::new(&out).join(name), &mut inputs, |line| println!("cargo:warning={line}"));
        for path in &inputs.read {
            println!("cargo:rerun-if-changed={}", path.display());
        }
        written
    }

    /// Writes a module to `mod.rs` in this folder, and to files beside it.
    pub fn write_module(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        self.module(folder.as_ref(), &mut Inputs::default(), warn_on_stderr)
    }

    /// Writes a crate with this name, which has a Cargo feature for each side.
    ///
    /// `wire` is the folder or the git URL of `isbm-wire`. Without it, the crate uses the copy that
    /// came with this generator.
    pub fn write_crate(&self, folder: impl AsRef<Path>, name: &str, wire: Option<&str>) -> Result<(), Error> {
        let root = self.root(&mut Inputs::default(), warn_on_stderr)?;
        let sides = [("client", self.client), ("server", self.server)];
        let sides: Vec<&str> = sides.iter().filter(|(_, on)| *on).map(|(side, _)| *side).collect();
        output::write(folder.as_ref(), &package::standalone(&root, folder.as_ref(), name, &sides, wire)?)
    }

    fn root(&self, inputs: &mut Inputs, warn: fn(&str)) -> Result<Module> {
        if let Some(folder) = self.schema_folders.iter().find(|folder| !folder.is_dir()) {
            return Err(Error::in_file(folder, "there is no such folder of schemas"));
        }
        let job = Job { schema_folders: self.schema_folders.clone(), ..Job::find(&self.inputs, inputs)? };
        if job.wsdl.is_empty() && !self.xml_options.root_elements.is_empty() {
            return Err(Error::new("root elements were named, but no WSDL or XSD file was given"));
        }
        let job = Job { xml_options: self.xml_options.clone(), ..job };
        let (children, skipped) =
            job.unsupported.finish(bindings::generate(&job, inputs), self.skip_unsupported)?;
        let mut root = Module { children, ..Module::default() };
        for problem in skipped {
            let line = format!("skipped: {problem}");
            warn(&line);
            root.assets.entry(SKIPPED_FILE.into()).or_default().extend([line.as_str(), "\n"]);
        }
        Ok(root)
    }

    fn module(&self, folder: &Path, inputs: &mut Inputs, warn: fn(&str)) -> Result<()> {
        let mut root = self.root(inputs, warn)?;
        // A program uses only some of an API.
        root.children
            .iter_mut()
            .for_each(|child| child.attributes.extend(quote!(#[allow(dead_code)] #[rustfmt::skip])));
        let mut files = Files::new();
        root.print(
            Path::new("mod.rs"),
            Sides::Only { client: self.client, server: self.server },
            &mut files,
        )?;
        output::write(folder, &files)
    }
}

fn warn_on_stderr(line: &str) {
    eprintln!("{line}");
}
