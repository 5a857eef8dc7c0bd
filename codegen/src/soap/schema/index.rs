//! xsd-parser's model of each schema, tied back to the files and indexed by name.
//!
//! That model has no positions. So each schema is handed over with a number in every element's `id`,
//! which leads from a component back to its line and its documentation.

use std::collections::BTreeMap;
use std::rc::Rc;

use xsd_parser::models::schema::xs;

use crate::error::{Error, Result};
use crate::soap::dom::{Node, Prefixes, QName, XSD};
use crate::soap::sources::Sources;

/// Constraints on values, which change no type.
const IGNORED: [&str; 8] =
    ["import", "include", "notation", "unique", "key", "keyref", "assert", "assertion"];
/// XML Schema 1.1's elements that we do not support. They are reported from the tree.
const UNSUPPORTED: [&str; 3] = ["openContent", "defaultOpenContent", "alternative"];
/// Attributes that xsd-parser need not read, since they change no type or are read from the tree.
const DROPPED: [&str; 11] = [
    "notNamespace",
    "defaultAttributes",
    "id",
    "block",
    "final",
    "blockDefault",
    "finalDefault",
    "version",
    "notQName",
    "processContents",
    "default",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Space {
    Type,
    Element,
    Attribute,
    Group,
    AttributeGroup,
}

/// Where a component is written.
pub(super) struct Site {
    pub(super) id: usize,
    pub(super) node: Rc<Node>,
    pub(super) document: usize,
    /// The name of the global component that it is in.
    pub(super) global: String,
}

pub(super) struct Index<'a> {
    pub(super) sources: &'a Sources,
    sites: Vec<Site>,
    /// In the order of their first appearance.
    pub(super) globals: Vec<(Space, QName, xs::SchemaContent)>,
    by_name: BTreeMap<(Space, QName), (usize, usize)>,
}

impl<'a> Index<'a> {
    pub(super) fn new(sources: &'a Sources) -> Result<Self> {
        let mut index = Self { sources, sites: Vec::new(), globals: Vec::new(), by_name: BTreeMap::new() };
        for (at, document) in sources.of_kind(XSD, "schema") {
            check(&document.root)?;
            for component in
                index.parse(&document.root, at).map_err(|e| index.blame(&document.root, at, e))?.content
            {
                index.add(component)?;
            }
        }
        Ok(index)
    }

    fn parse(&mut self, root: &Rc<Node>, document: usize) -> Result<xs::Schema> {
        let (mut text, mut global) = (String::new(), String::new());
        let mut globals = root.children.iter().peekable();
        let sites = &mut self.sites;
        let mut number = |node: &Rc<Node>, attributes: &mut Vec<(&str, String)>| {
            if globals.next_if(|next| Rc::ptr_eq(next, node)).is_some() {
                global = node.get("name").unwrap_or_default().to_owned();
            }
            if IGNORED.iter().chain(&UNSUPPORTED).any(|local| *local == node.name.local) {
                return None;
            }
            attributes.retain(|(name, _)| !DROPPED.contains(name));
            attributes
                .iter_mut()
                .for_each(|(_, value)| *value = value.split_whitespace().collect::<Vec<_>>().join(" "));
            attributes.push(("id", sites.len().to_string()));
            sites.push(Site { id: sites.len(), node: node.clone(), document, global: global.clone() });
            Some(false)
        };
        root.write(&Prefixes::new(), 0, &mut number, &mut text);
        let parser = xsd_parser::Parser::new().resolve_includes(false).add_schema_from_str(&text);
        let schemas = parser.map_err(|e| Error::new(brief(&e.to_string())))?.finish();
        let schema = schemas.schemas().next().map(|(_, info)| info.schema.clone());
        schema.ok_or_else(|| Error::new("it holds no schema"))
    }

    /// Places a parser's error at the deepest element without which the schema would parse.
    fn blame(&mut self, root: &Rc<Node>, document: usize, error: Error) -> Error {
        fn only(node: &Rc<Node>, path: &[usize], with_children: bool) -> Rc<Node> {
            let children = match path.split_first() {
                Some((&at, rest)) => vec![only(&node.children[at], rest, with_children)],
                None if with_children => node.children.clone(),
                None => Vec::new(),
            };
            Rc::new(Node { children, ..Node::clone(node) })
        }
        let (mut path, mut node, mut error) = (Vec::new(), root.clone(), error);
        'deeper: loop {
            for at in 0..node.children.len() {
                path.push(at);
                if let Err(inner) = self.parse(&only(root, &path, true), document) {
                    (node, error) = (node.children[at].clone(), inner);
                    continue 'deeper;
                }
                path.pop();
            }
            return node.error(format!(
                "this <{}> is not valid XML Schema: {}",
                node.name.local,
                error.message()
            ));
        }
    }

    fn add(&mut self, component: xs::SchemaContent) -> Result<()> {
        use xs::SchemaContent as Content;
        let (space, id) = match &component {
            Content::SimpleType(c) => (Space::Type, &c.id),
            Content::ComplexType(c) => (Space::Type, &c.id),
            Content::Element(c) => (Space::Element, &c.id),
            Content::Attribute(c) => (Space::Attribute, &c.id),
            Content::Group(c) => (Space::Group, &c.id),
            Content::AttributeGroup(c) => (Space::AttributeGroup, &c.id),
            _ => return Ok(()),
        };
        let site = self.site(id);
        let name = QName::new(self.namespace(site), site.node.own_name()?);
        let Some(&(_, first)) = self.by_name.get(&(space, name.clone())) else {
            self.by_name.insert((space, name.clone()), (self.globals.len(), site.id));
            self.globals.push((space, name, component));
            return Ok(());
        };
        let first = &self.sites[first];
        let meaning = |site: &Site| {
            let forms =
                (!site.node.children.is_empty()).then(|| self.is_qualified(site, "elementFormDefault"));
            (site.node.meaning(), forms.filter(|_| site.node.name.local != "simpleType"))
        };
        // The first document is our own summary of `xml.xsd`.
        match first.document == 0 || meaning(site) == meaning(first) {
            true => Ok(()),
            false => Err(site.node.error(format!(
                "`{}` is defined differently at {}; generate the two descriptions into separate modules",
                name.local,
                first.node.place()
            ))),
        }
    }

    pub(super) fn site(&self, id: &Option<String>) -> &Site {
        &self.sites[id.as_deref().and_then(|id| id.parse().ok()).unwrap_or(0)]
    }

    pub(super) fn namespace(&self, site: &Site) -> &'a str {
        &self.sources.documents[site.document].namespace
    }

    /// Whether the site's schema puts local names in its namespace, by this attribute of its root.
    pub(super) fn is_qualified(&self, site: &Site, default: &str) -> bool {
        self.sources.documents[site.document].root.get(default) == Some("qualified")
    }

    /// The global component that `node` refers to by this name.
    pub(super) fn find(&self, space: Space, name: &QName, node: &Node) -> Result<&xs::SchemaContent> {
        if let Some(&(at, _)) = self.by_name.get(&(space, name.clone())) {
            return Ok(&self.globals[at].2);
        }
        if name.namespace == "http://schemas.xmlsoap.org/soap/encoding/" {
            let message = format!(
                "`{}` belongs to SOAP encoding, which is not supported; use a literal binding",
                name.local
            );
            return Err(node.error(message));
        }
        let what = ["type", "element", "attribute", "group", "attribute group"][space as usize];
        let undefined = || node.error(format!("the {what} {name} is not defined"));
        Err(self.sources.missing.get(&name.namespace).cloned().unwrap_or_else(undefined))
    }
}

/// Refuses what the parser would only report vaguely.
fn check(node: &Node) -> Result<()> {
    if node.name.namespace != XSD {
        return Err(node.error(format!("{} is not part of XML Schema", node.name)));
    }
    for name in ["minOccurs", "maxOccurs"] {
        let bad =
            |value: &&str| value.parse::<usize>().is_err() && (name, *value) != ("maxOccurs", "unbounded");
        if let Some(value) = node.get(name).filter(bad) {
            return Err(node.error(format!("{name}=\"{value}\" is not a count")));
        }
    }
    node.children.iter().try_for_each(|child| check(child))
}

/// The parser's message without its positions, which are in the text that we made for it.
fn brief(message: &str) -> String {
    let message = message.split("; position=").next().unwrap_or(message);
    let message =
        message.split(": Start(").next().unwrap_or(message).split(": Empty(").next().unwrap_or(message);
    format!("{:.200}", message.trim_start_matches("XML Error: "))
}
