//! Finding every file that a description imports, without the network.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::dom::{self, Node, WSDL, XML, XSD};
use crate::error::{Error, Result};
use crate::input::Inputs;

/// The attributes that XML itself defines, so that no one has to supply `xml.xsd`.
const XML_SCHEMA: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" targetNamespace="http://www.w3.org/XML/1998/namespace">
<xs:attribute name="lang" type="xs:token"/><xs:attribute name="space" type="xs:NCName"/>
<xs:attribute name="base" type="xs:anyURI"/><xs:attribute name="id" type="xs:ID"/>
<xs:attributeGroup name="specialAttrs"><xs:attribute ref="xml:base"/><xs:attribute ref="xml:lang"/>
<xs:attribute ref="xml:space"/><xs:attribute ref="xml:id"/></xs:attributeGroup></xs:schema>"#;

const HINT: &str =
    "the generator never uses the network, so put it beside this file or in a --schemas folder";

/// A WSDL or a schema, and the documents that it brings in.
#[derive(Debug)]
pub(crate) struct Document {
    pub(crate) root: Rc<Node>,
    pub(crate) namespace: String,
    uses: Vec<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct Sources {
    pub(crate) documents: Vec<Document>,
    /// Imports that were not found, by namespace. One is an error only if something refers into it.
    pub(crate) missing: BTreeMap<String, Error>,
}

struct Loader<'a> {
    sources: Sources,
    inputs: &'a mut Inputs,
    folders: &'a [PathBuf],
    /// By file, and by the namespace that a schema without one took from its includer.
    loaded: BTreeMap<(PathBuf, String), usize>,
    /// Imports to look for by namespace, once everything with a location has been read.
    unlocated: Vec<(usize, Rc<Node>)>,
    /// Each `<redefine>` and `<override>`, between its schema and the one that it brings in. Inner ones are first.
    redefinitions: Vec<(usize, Rc<Node>, usize)>,
}

impl Sources {
    pub(crate) fn load(files: &[PathBuf], folders: &[PathBuf], inputs: &mut Inputs) -> Result<Self> {
        let mut loader = Loader {
            sources: Self::default(),
            inputs,
            folders,
            loaded: BTreeMap::new(),
            unlocated: Vec::new(),
            redefinitions: Vec::new(),
        };
        loader.add(dom::parse(Path::new("xml.xsd"), XML_SCHEMA)?)?;
        for file in files {
            loader.file(file, "")?;
        }
        while let Some((importer, import)) = loader.unlocated.pop() {
            loader.import_by_namespace(importer, &import)?;
        }
        for (owner, directive, included) in &loader.redefinitions {
            super::redefine::apply(&mut loader.sources, *owner, directive, *included)?;
        }
        Ok(loader.sources)
    }

    /// The documents whose root has this name, with their indexes.
    pub(crate) fn of_kind(&self, namespace: &str, local: &str) -> impl Iterator<Item = (usize, &Document)> {
        self.documents.iter().enumerate().filter(move |(_, document)| document.root.is(namespace, local))
    }

    /// These documents, each after those that it brings in, as some readers of inline schemas need.
    pub(crate) fn imports_first(&self, documents: &BTreeSet<usize>) -> Vec<usize> {
        let mut sorted = Vec::from_iter(documents.iter().copied());
        sorted.sort_by_cached_key(|at| self.closure([*at]).len());
        sorted
    }

    /// These documents and all that they bring in.
    pub(crate) fn closure(&self, roots: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(roots));
        while let Some(at) = pending.pop() {
            if seen.insert(at) {
                pending.extend(&self.documents[at].uses);
            }
        }
        seen
    }
}

impl Loader<'_> {
    fn file(&mut self, path: &Path, adopted: &str) -> Result<usize> {
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut root = dom::parse(path, &self.inputs.text(path)?)?;
        let adopts = root.is(XSD, "schema") && root.get("targetNamespace").is_none() && !adopted.is_empty();
        let key = (identity, if adopts { adopted.to_owned() } else { String::new() });
        if let Some(&at) = self.loaded.get(&key) {
            return Ok(at);
        }
        if adopts {
            root = adopt(&root, adopted);
            Rc::make_mut(&mut root)
                .attributes
                .push((dom::QName::new("", "targetNamespace"), adopted.to_owned()));
        }
        self.loaded.insert(key, self.sources.documents.len());
        self.add(root)
    }

    fn add(&mut self, root: Rc<Node>) -> Result<usize> {
        let at = self.sources.documents.len();
        let namespace = root.get("targetNamespace").unwrap_or_default().to_owned();
        self.sources.documents.push(Document {
            root: root.clone(),
            namespace: namespace.clone(),
            uses: Vec::new(),
        });
        let mut uses = Vec::new();
        if root.is(WSDL, "definitions") {
            for import in root.all(WSDL, "import") {
                let location = import.need("location")?;
                let found = self.by_location(import, location).or_else(|| self.by_namespace(import));
                uses.push(self.file(&found.ok_or_else(|| not_found(import, location))?, "")?);
            }
            for schema in root.all(WSDL, "types").flat_map(|types| &types.children) {
                match schema.name.local.as_str() {
                    "schema" => uses.push(self.add(schema.clone())?),
                    "import" => uses.extend(self.import(at, schema)?),
                    other => {
                        return Err(
                            schema.error(format!("<{other}> is not supported in <types>; use XML Schema"))
                        );
                    }
                }
            }
        } else if root.is(XSD, "schema") {
            let includes =
                |node: &&Rc<Node>| ["include", "redefine", "override"].iter().any(|k| node.is(XSD, k));
            for include in root.children.iter().filter(includes) {
                let location = include.need("schemaLocation")?;
                let found =
                    self.by_location(include, location).ok_or_else(|| not_found(include, location))?;
                let included = self.file(&found, &namespace)?;
                uses.push(included);
                if !include.is(XSD, "include") {
                    self.redefinitions.push((at, include.clone(), included));
                }
            }
            for import in root.all(XSD, "import") {
                uses.extend(self.import(at, import)?);
            }
        } else if root.name.namespace == "http://www.w3.org/ns/wsdl" {
            return Err(root.error("WSDL 2.0 is not supported; use the service's WSDL 1.1 description"));
        } else {
            return Err(
                root.error(format!("the root element {} is neither WSDL 1.1 nor XML Schema", root.name))
            );
        }
        self.sources.documents[at].uses.extend(uses);
        Ok(at)
    }

    fn import(&mut self, importer: usize, import: &Rc<Node>) -> Result<Option<usize>> {
        match import.get("namespace") {
            Some(XML) => return Ok(Some(0)),
            Some(XSD) => return Ok(None),
            _ => {}
        }
        let found = import.get("schemaLocation").and_then(|location| self.by_location(import, location));
        if found.is_none() {
            self.unlocated.push((importer, import.clone()));
        }
        found.map(|path| self.file(&path, "")).transpose()
    }

    fn import_by_namespace(&mut self, importer: usize, import: &Node) -> Result<()> {
        let namespace = import.get("namespace").unwrap_or_default();
        let known = self.sources.of_kind(XSD, "schema").filter(|(_, schema)| schema.namespace == namespace);
        let mut found: Vec<usize> = known.map(|(at, _)| at).collect();
        // A schema beside the importer is the one that it means, where other files repeat it.
        let beside = |at: &usize| self.sources.documents[*at].root.file == import.file;
        if found.iter().any(beside) {
            found.retain(beside);
        }
        if found.is_empty() {
            found.extend(self.by_namespace(import).map(|path| self.file(&path, "")).transpose()?);
        }
        if found.is_empty() {
            let what = import.get("schemaLocation").unwrap_or(namespace);
            self.sources.missing.insert(namespace.to_owned(), not_found(import, what));
        }
        self.sources.documents[importer].uses.extend(found);
        Ok(())
    }

    fn search_path(&self, node: &Node) -> Vec<PathBuf> {
        let beside = node.file.parent().unwrap_or(Path::new("")).to_owned();
        [beside].into_iter().chain(self.folders.iter().cloned()).collect()
    }

    /// The file at the location, or else one with its last segment as its name.
    fn by_location(&self, node: &Node, location: &str) -> Option<PathBuf> {
        let location = location.replace('\\', "/").replace("%20", " ");
        let relative =
            Some(location.trim_start_matches("./")).filter(|l| !l.contains("://") && !l.starts_with("//"));
        let name = location.rsplit('/').next();
        let folders = self.search_path(node);
        let mut candidates =
            [relative, name].into_iter().flatten().flat_map(|p| folders.iter().map(move |f| f.join(p)));
        // A URL's last segment can be the importer's own name, as with `Service.wsdl?xsd=1`.
        candidates.find(|path| path.is_file() && (relative.is_some() || **path != *node.file))
    }

    /// A file that defines the namespace, for locations such as `Service?xsd=1` that name no file.
    fn by_namespace(&self, import: &Node) -> Option<PathBuf> {
        let namespace = import.get("namespace")?;
        self.search_path(import).into_iter().flat_map(|folder| crate::input::entries(&folder)).flatten().find(
            |path| {
                let likely = path
                    .extension()
                    .is_some_and(|e| ["xsd", "wsdl", "xml"].iter().any(|x| e.eq_ignore_ascii_case(x)));
                let text = (likely && path.file_name() != import.file.file_name())
                    .then(|| Inputs::default().text(path).ok());
                let root = text
                    .flatten()
                    .filter(|text| text.contains(namespace))
                    .and_then(|text| dom::parse(path, &text).ok());
                root.is_some_and(|root| {
                    root.name.namespace == import.name.namespace
                        && root.get("targetNamespace") == Some(namespace)
                })
            },
        )
    }
}

fn not_found(node: &Node, location: &str) -> Error {
    node.error(format!("cannot find `{location}` for this <{}>; {HINT}", node.name.local))
}

/// Makes the unprefixed names of an included schema mean its includer's namespace.
fn adopt(node: &Rc<Node>, namespace: &str) -> Rc<Node> {
    let mut node = Node::clone(node);
    Rc::make_mut(&mut node.prefixes).entry(String::new()).or_insert_with(|| namespace.to_owned());
    node.children = node.children.iter().map(|child| adopt(child, namespace)).collect();
    Rc::new(node)
}
