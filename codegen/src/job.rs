//! The files of one run, found among the inputs and sorted by what they hold.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::input::{Inputs, WSDL, entries};
use crate::unsupported::Unsupported;

pub(crate) const CONFIG_FILE: &str = "codegen.toml";
const REST_CONFIG_FILE: &str = "rest.toml";

/// What an emitter is asked to read.
#[derive(Debug, Default, Clone)]
pub(crate) struct Job {
    /// WSDL and XSD files.
    pub(crate) wsdl: Vec<PathBuf>,
    /// OpenAPI files, in YAML or JSON.
    pub(crate) openapi: Vec<PathBuf>,
    /// Where to look for imports that are not beside the file that imports them.
    pub(crate) schema_folders: Vec<PathBuf>,
    /// `codegen.toml`, where there is one.
    pub(crate) config: Option<PathBuf>,
    /// `rest.toml`, where there is one.
    pub(crate) rest_config: Option<PathBuf>,
    /// The choices for the types of XML schemas.
    pub(crate) xml_options: crate::soap::Options,
    /// Where the readers record what they leave out.
    pub(crate) unsupported: Unsupported,
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Job {
    /// Sorts files by what they hold, since they are often misnamed, and searches folders.
    pub(crate) fn find(paths: &[PathBuf], inputs: &mut Inputs) -> Result<Self> {
        let mut job = Self::default();
        for path in paths {
            if !path.is_dir() {
                job.add_file(path, inputs)?;
                continue;
            }
            let (described, mut schemas) = (job.wsdl.len() + job.openapi.len(), Vec::new());
            let services = job.wsdl.len();
            job.search(path, &mut schemas, inputs)?;
            // Where there are services, they import the schemas that matter.
            if job.wsdl.len() == services && job.openapi.is_empty() {
                job.wsdl.append(&mut schemas);
            }
            if job.wsdl.len() + job.openapi.len() == described {
                return Err(Error::in_file(path, "this folder holds no WSDL, XSD or OpenAPI file"));
            }
            for settings in [CONFIG_FILE, REST_CONFIG_FILE].map(|name| path.join(name)) {
                settings.is_file().then(|| job.add_file(&settings, inputs)).transpose()?;
            }
        }
        match job.wsdl.is_empty() && job.openapi.is_empty() {
            true => Err(Error::new("no WSDL, XSD or OpenAPI file was given")),
            false => Ok(job),
        }
    }

    fn add_file(&mut self, path: &Path, inputs: &mut Inputs) -> Result<()> {
        if extension(path) == "toml" {
            let slot =
                if path.ends_with(REST_CONFIG_FILE) { &mut self.rest_config } else { &mut self.config };
            *slot = Some(path.to_owned());
            return Ok(());
        }
        let text = inputs.text(path)?;
        if text.trim().is_empty() {
            return Err(Error::in_file(path, "it is empty"));
        }
        let is_xml = text.trim_start().starts_with('<') || ["wsdl", "xsd"].contains(&&*extension(path));
        if is_xml { &mut self.wsdl } else { &mut self.openapi }.push(path.to_owned());
        Ok(())
    }

    fn search(&mut self, folder: &Path, schemas: &mut Vec<PathBuf>, inputs: &mut Inputs) -> Result<()> {
        // Watching the folder notices a file that is added to it.
        inputs.read.insert(folder.to_owned());
        for path in entries(folder)? {
            let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
            let is_output = [crate::output::LIST, "CACHEDIR.TAG"].iter().any(|mark| path.join(mark).exists());
            let mut mentions =
                |words: &[&str]| inputs.text(&path).map(|text| words.iter().any(|word| text.contains(word)));
            match extension(&path).as_str() {
                _ if hidden || is_output => {}
                _ if path.is_dir() && !path.is_symlink() => self.search(&path, schemas, inputs)?,
                "xsd" => schemas.push(path),
                "wsdl" => self.wsdl.push(path),
                "xml" if mentions(&[WSDL])? && mentions(&["definitions"])? => self.wsdl.push(path),
                "json" | "yaml" | "yml" if mentions(&["openapi", "overlay", "swagger"])? => {
                    self.openapi.push(path)
                }
                _ => {}
            }
        }
        Ok(())
    }
}
