//! `<redefine>` and `<override>`, which include a schema and replace some of its components.
//!
//! Both are carried out on the trees, which afterwards say the same with a plain `<include>`. So nothing that
//! reads them later has to know of either, and that includes the clients of a served WSDL.

use std::rc::Rc;

use super::dom::{Node, QName, XSD};
use super::sources::Sources;
use crate::error::Result;

/// Carries out `directive`, a child of the schema `owner` that brings in the schema `included`.
pub(super) fn apply(
    sources: &mut Sources,
    owner: usize,
    directive: &Rc<Node>,
    included: usize,
) -> Result<()> {
    let mut replacements = Vec::new();
    for replacement in &directive.children {
        let name = QName::new(&sources.documents[owner].namespace, replacement.own_name()?);
        let candidates = sources.closure([included]).into_iter().filter(|at| *at != owner);
        let found = find(sources, candidates, &replacement.name, &name);
        match (found, directive.is(XSD, "override")) {
            (Some((document, at)), true) => *component(sources, document, at) = replacement.clone(),
            // XML Schema 1.1 ignores an override that matches nothing.
            (None, true) => {}
            // A redefinition builds on the original, which therefore stays under another name.
            (Some((document, at)), false) => {
                let renamed = free_name(sources, &replacement.name, &name);
                let original = Rc::make_mut(component(sources, document, at));
                original.set("name", &renamed);
                if original.is(XSD, "complexType") {
                    original.set("abstract", "true");
                }
                replacements.push(point_at_original(replacement, &replacement.name.local, &name, &renamed));
            }
            (None, false) => {
                return Err(replacement.error(format!(
                    "`{}` has no {} `{}` to redefine, or another schema has redefined it already",
                    directive.need("schemaLocation")?,
                    replacement.name.local,
                    name.local
                )));
            }
        }
    }
    let include =
        Rc::new(Node { name: QName::new(XSD, "include"), children: Vec::new(), ..Node::clone(directive) });
    let children = &mut Rc::make_mut(&mut sources.documents[owner].root).children;
    children
        .iter_mut()
        .filter(|child| Rc::ptr_eq(child, directive))
        .for_each(|child| *child = include.clone());
    children.extend(replacements);
    Ok(())
}

/// The document that has a global component of this kind and name, and its place there.
fn find(
    sources: &Sources,
    mut documents: impl Iterator<Item = usize>,
    kind: &QName,
    name: &QName,
) -> Option<(usize, usize)> {
    // Simple and complex types share one set of names.
    let same_kind = |other: &QName| other == kind || [other, kind].iter().all(|k| k.local.ends_with("Type"));
    documents.find_map(|at| {
        let document =
            Some(&sources.documents[at]).filter(|document| document.namespace == name.namespace)?;
        let is_it = |child: &Rc<Node>| same_kind(&child.name) && child.get("name") == Some(&name.local);
        Some((at, document.root.children.iter().position(is_it)?))
    })
}

fn component(sources: &mut Sources, document: usize, at: usize) -> &mut Rc<Node> {
    &mut Rc::make_mut(&mut sources.documents[document].root).children[at]
}

fn free_name(sources: &Sources, kind: &QName, name: &QName) -> String {
    let stem = format!("{}Original", name.local);
    let is_free = |local: &String| {
        find(sources, 0..sources.documents.len(), kind, &QName::new(&name.namespace, local)).is_none()
    };
    [stem.clone()]
        .into_iter()
        .chain((2..).map(|n: u32| format!("{stem}{n}")))
        .find(is_free)
        .unwrap_or_default()
}

/// Changes the reference by which a redefinition of this kind means the component that it replaces.
fn point_at_original(node: &Rc<Node>, kind: &str, name: &QName, renamed: &str) -> Rc<Node> {
    // The types of its elements and attributes mean the redefinition, like all other references.
    if node.is(XSD, "element") || node.is(XSD, "attribute") {
        return node.clone();
    }
    let mut node = Node::clone(node);
    let attribute = if kind.ends_with("Type") { Some("base") } else { node.is(XSD, kind).then_some("ref") };
    if let Some(attribute) = attribute
        && let Some(written) = node.get(attribute)
        && node.resolve(written).is_ok_and(|target| target == *name)
    {
        let prefix = written.strip_suffix(&name.local).unwrap_or_default();
        node.set(attribute, &format!("{prefix}{renamed}"));
    }
    node.children = node.children.iter().map(|child| point_at_original(child, kind, name, renamed)).collect();
    Rc::new(node)
}
