//! Descriptions as trees that know their file and line.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::path::Path;
use std::rc::Rc;

use crate::error::{Error, Result};
pub(crate) use crate::input::WSDL;

pub(crate) const XSD: &str = "http://www.w3.org/2001/XMLSchema";
pub(crate) const XML: &str = "http://www.w3.org/XML/1998/namespace";

/// Attributes whose values are names, and so mean the same under any prefix.
const NAME_ATTRIBUTES: [&str; 8] =
    ["type", "base", "ref", "itemType", "memberTypes", "substitutionGroup", "element", "message"];

/// Attribute values that say no more than leaving the attribute out.
const IMPLIED: [(&str, &str); 7] = [
    ("minOccurs", "1"),
    ("maxOccurs", "1"),
    ("use", "optional"),
    ("nillable", "false"),
    ("mixed", "false"),
    ("abstract", "false"),
    ("namespace", "##any"),
];

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct QName {
    pub(crate) namespace: String,
    pub(crate) local: String,
}

impl QName {
    pub(crate) fn new(namespace: &str, local: &str) -> Self {
        Self { namespace: namespace.to_owned(), local: local.to_owned() }
    }
}

impl fmt::Display for QName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace.as_str() {
            "" => f.write_str(&self.local),
            namespace => write!(f, "{{{namespace}}}{}", self.local),
        }
    }
}

/// Namespaces by prefix. The default one has the empty prefix.
pub(crate) type Prefixes = BTreeMap<String, String>;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) name: QName,
    pub(crate) attributes: Vec<(QName, String)>,
    /// The child elements, without annotations and documentation.
    pub(crate) children: Vec<Rc<Node>>,
    /// The text of its documentation.
    pub(crate) doc: String,
    pub(crate) prefixes: Rc<Prefixes>,
    pub(crate) file: Rc<Path>,
    pub(crate) line: u32,
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<Rc<Node>> {
    // People leave blank lines before the declaration.
    let trimmed = text.trim_start();
    let skipped = text[..text.len() - trimmed.len()].matches('\n').count() as u32;
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(trimmed, options)
        .map_err(|e| Error::at(path, e.pos().row + skipped, format!("it is not well-formed XML: {e}")))?;
    let line_ends: Vec<usize> = trimmed.match_indices('\n').map(|(at, _)| at).collect();
    let line = |offset: usize| line_ends.partition_point(|&end| end < offset) as u32 + 1 + skipped;
    Ok(convert(document.root_element(), &path.into(), &Rc::default(), &line))
}

fn convert(
    node: roxmltree::Node<'_, '_>,
    file: &Rc<Path>,
    outer: &Rc<Prefixes>,
    line: &dyn Fn(usize) -> u32,
) -> Rc<Node> {
    let declared = node.namespaces().filter(|ns| !ns.uri().is_empty() && ns.uri() != XML);
    let prefixes: Prefixes =
        declared.map(|ns| (ns.name().unwrap_or_default().into(), ns.uri().into())).collect();
    let prefixes = if prefixes == **outer { outer.clone() } else { Rc::new(prefixes) };
    let (mut children, mut docs) = (Vec::new(), Vec::new());
    for child in node.children().filter(roxmltree::Node::is_element) {
        if child.has_tag_name((XSD, "annotation")) || child.has_tag_name((WSDL, "documentation")) {
            let notes = child.descendants().filter(|note| note.tag_name().name() == "documentation");
            let text = |note: roxmltree::Node<'_, '_>| -> String {
                note.descendants().filter(|n| n.is_text()).filter_map(|n| n.text()).collect()
            };
            docs.extend(notes.map(|note| text(note).trim().to_owned()));
        } else {
            children.push(convert(child, file, &prefixes, line));
        }
    }
    let attribute = |a: roxmltree::Attribute<'_, '_>| {
        (QName::new(a.namespace().unwrap_or_default(), a.name()), a.value().to_owned())
    };
    Rc::new(Node {
        name: QName::new(node.tag_name().namespace().unwrap_or_default(), node.tag_name().name()),
        attributes: node.attributes().map(attribute).collect(),
        children,
        doc: docs.join("\n\n").trim().to_owned(),
        prefixes,
        file: file.clone(),
        line: line(node.range().start),
    })
}

impl Node {
    pub(crate) fn error(&self, message: impl fmt::Display) -> Error {
        Error::at(&self.file, self.line, message)
    }

    pub(crate) fn place(&self) -> String {
        format!("{}:{}", self.file.display(), self.line)
    }

    pub(crate) fn is(&self, namespace: &str, local: &str) -> bool {
        self.name.local == local && self.name.namespace == namespace
    }

    /// The children with this name.
    pub(crate) fn all<'a>(
        &'a self,
        namespace: &'a str,
        local: &'a str,
    ) -> impl Iterator<Item = &'a Rc<Node>> {
        self.children.iter().filter(move |child| child.is(namespace, local))
    }

    /// An attribute in no namespace, exactly as it is.
    pub(crate) fn exact(&self, local: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(name, _)| name.local == local && name.namespace.is_empty());
        found.map(|(_, value)| value.as_str())
    }

    pub(crate) fn get(&self, local: &str) -> Option<&str> {
        self.exact(local).map(str::trim)
    }

    /// Sets an attribute in no namespace.
    pub(crate) fn set(&mut self, local: &str, value: &str) {
        let name = QName::new("", local);
        match self.attributes.iter_mut().find(|(other, _)| *other == name) {
            Some((_, old)) => value.clone_into(old),
            None => self.attributes.push((name, value.to_owned())),
        }
    }

    pub(crate) fn need(&self, local: &str) -> Result<&str> {
        let value = self.get(local).filter(|value| !value.is_empty());
        value.ok_or_else(|| self.error(format!("<{}> has no `{local}` attribute", self.name.local)))
    }

    /// The `name` attribute, which must be fit for an element.
    pub(crate) fn own_name(&self) -> Result<&str> {
        let name = self.need("name")?;
        let legal = |c: char| !c.is_ascii() || c.is_ascii_alphanumeric() || "_-.".contains(c);
        match name.chars().all(legal) && !name.starts_with(|c: char| c.is_ascii_digit() || "-.".contains(c)) {
            true => Ok(name),
            false => Err(self.error(format!("`{name}` is not an XML name"))),
        }
    }

    pub(crate) fn resolve(&self, name: &str) -> Result<QName> {
        let (prefix, local) = name.split_once(':').unwrap_or(("", name));
        match (self.prefixes.get(prefix), prefix) {
            (Some(namespace), _) => Ok(QName::new(namespace, local)),
            (None, "") => Ok(QName::new("", local)),
            (None, "xml") => Ok(QName::new(XML, local)),
            (None, _) => Err(self.error(format!("the prefix of `{name}` is not declared"))),
        }
    }

    /// The name that an attribute refers to.
    pub(crate) fn reference(&self, attribute: &str) -> Result<QName> {
        self.resolve(self.need(attribute)?)
    }

    /// Text that is equal for two nodes that say the same thing in different ways.
    pub(crate) fn meaning(&self) -> String {
        let plain =
            self.attributes.iter().filter(|(name, _)| name.namespace.is_empty() && name.local != "id");
        let mut attributes: Vec<String> = plain
            .filter(|(name, value)| !IMPLIED.contains(&(&name.local, value)))
            .map(|(name, value)| match NAME_ATTRIBUTES.contains(&name.local.as_str()) {
                true => format!(
                    "{name}={:?}",
                    value.split_whitespace().map(|v| self.resolve(v).ok()).collect::<Vec<_>>()
                ),
                false => format!("{name}={value:?}"),
            })
            .collect();
        attributes.sort();
        let children: Vec<String> = self.children.iter().map(|child| child.meaning()).collect();
        format!("{}({}){{{}}}", self.name, attributes.join(" "), children.join(" "))
    }

    /// Writes a schema's element as XML, one tag a line. `edit` may change each element's attributes.
    pub(crate) fn write(
        self: &Rc<Self>,
        outer: &Prefixes,
        depth: usize,
        edit: &mut Edit<'_>,
        out: &mut String,
    ) {
        let mut attributes: Vec<(&str, String)> = (self.attributes.iter())
            .filter(|(name, _)| name.namespace.is_empty())
            .map(|(name, value)| (name.local.as_str(), value.clone()))
            .collect();
        let Some(with_doc) = edit(self, &mut attributes) else { return };
        let prefix = self.prefixes.iter().find(|(_, uri)| **uri == self.name.namespace);
        let prefix = prefix
            .map(|(prefix, _)| prefix)
            .filter(|p| !p.is_empty())
            .map_or(String::new(), |p| format!("{p}:"));
        let indent = "  ".repeat(depth);
        let _ = write!(out, "{indent}<{prefix}{}", self.name.local);
        for (prefix, uri) in self.prefixes.iter().filter(|(prefix, uri)| outer.get(*prefix) != Some(uri)) {
            let _ =
                write!(out, " xmlns{}{prefix}=\"{}\"", if prefix.is_empty() { "" } else { ":" }, escape(uri));
        }
        if outer.contains_key("") && !self.prefixes.contains_key("") {
            out.push_str(" xmlns=\"\"");
        }
        for (name, value) in attributes {
            let _ = write!(out, " {name}=\"{}\"", escape(&value));
        }
        let with_doc = with_doc && !self.doc.is_empty();
        if self.children.is_empty() && !with_doc {
            return out.push_str("/>\n");
        }
        out.push_str(">\n");
        if with_doc {
            let doc = format!("<{prefix}documentation>{}</{prefix}documentation>", escape_prose(&self.doc));
            let _ = writeln!(out, "{indent}  <{prefix}annotation>{doc}</{prefix}annotation>");
        }
        self.children.iter().for_each(|child| child.write(&self.prefixes, depth + 1, edit, out));
        let _ = writeln!(out, "{indent}</{prefix}{}>", self.name.local);
    }
}

/// Gives `None` to leave an element out, and otherwise whether to write its documentation.
pub(crate) type Edit<'a> = dyn FnMut(&Rc<Node>, &mut Vec<(&str, String)>) -> Option<bool> + 'a;

pub(crate) fn escape(text: &str) -> String {
    let marks = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    marks.replace('\n', "&#10;").replace('\t', "&#9;").replace('\r', "&#13;")
}

pub(crate) fn escape_prose(text: &str) -> String {
    escape(&text.split_whitespace().collect::<Vec<_>>().join(" "))
}
