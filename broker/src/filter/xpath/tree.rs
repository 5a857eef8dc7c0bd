//! XPath's data model over roxmltree: its seven kinds of node, their names and values, and the axes.

use std::borrow::Cow;

use roxmltree::{Attribute, NS_XML_URI, Node, NodeId, NodeType};

use super::syntax::{Axis, NodeTest};
use crate::filter::budget::{Bounded, Budget};

/// A node, numbered so that the derived order is document order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeRef {
    id: u32,
    /// 0 for the tree node itself; then its namespace nodes; then its attributes.
    part: u32,
}

const FIRST_NAMESPACE: u32 = 1;
const FIRST_ATTRIBUTE: u32 = 1 << 31;

impl NodeRef {
    pub(super) const ROOT: Self = Self { id: 0, part: 0 };

    pub(super) fn of(node: Node<'_, '_>) -> Self {
        Self { id: node.id().get(), part: 0 }
    }
}

enum Item<'a> {
    Node(Node<'a, 'a>),
    Attribute(Attribute<'a, 'a>),
    Namespace { prefix: &'a str, name: &'a str },
}

#[derive(Clone, Copy)]
pub(super) struct Tree<'a> {
    pub(super) document: &'a roxmltree::Document<'a>,
    pub(super) budget: &'a Budget,
}

impl<'a> Tree<'a> {
    /// The node itself, or the element of an attribute or namespace node.
    pub(super) fn owner(self, node: NodeRef) -> Node<'a, 'a> {
        self.document.get_node(NodeId::new(node.id)).expect("a NodeRef comes from this document")
    }

    fn item(self, node: NodeRef) -> Bounded<Item<'a>> {
        let owner = self.owner(node);
        let item = match node.part {
            0 => Some(Item::Node(owner)),
            FIRST_ATTRIBUTE.. => {
                owner.attributes().nth((node.part - FIRST_ATTRIBUTE) as usize).map(Item::Attribute)
            }
            _ => {
                let index = (node.part - FIRST_NAMESPACE) as usize;
                self.budget.spend(index)?;
                namespaces(owner).nth(index).map(|(prefix, name)| Item::Namespace { prefix, name })
            }
        };
        Ok(item.expect("a NodeRef comes from this document"))
    }

    pub(super) fn string_value(self, node: NodeRef) -> Bounded<Cow<'a, str>> {
        let text = match self.item(node)? {
            Item::Attribute(attribute) => attribute.value(),
            Item::Namespace { name, .. } => name,
            Item::Node(node) => match node.node_type() {
                NodeType::Root | NodeType::Element => return self.text_below(node),
                NodeType::PI => node.pi().and_then(|pi| pi.value).unwrap_or_default(),
                NodeType::Comment | NodeType::Text => node.text().unwrap_or_default(),
            },
        };
        self.budget.spend_on_scan(text.len())?;
        Ok(text.into())
    }

    fn text_below(self, node: Node<'a, 'a>) -> Bounded<Cow<'a, str>> {
        let mut all = Cow::Borrowed("");
        for below in node.descendants() {
            self.budget.spend(1)?;
            if below.is_text() {
                let text = below.text().unwrap_or_default();
                if all.is_empty() {
                    self.budget.spend_on_scan(text.len())?;
                    all = text.into();
                } else {
                    let copied = if let Cow::Borrowed(first) = all { first.len() } else { 0 };
                    self.budget.spend_on_string(copied + text.len())?;
                    all.to_mut().push_str(text);
                }
            }
        }
        Ok(all)
    }

    /// The namespace name and the local name, each empty where the node has none.
    pub(super) fn expanded_name(self, node: NodeRef) -> Bounded<(&'a str, &'a str)> {
        let (namespace, local) = match self.item(node)? {
            Item::Attribute(attribute) => (attribute.namespace().unwrap_or_default(), attribute.name()),
            Item::Namespace { prefix, .. } => ("", prefix),
            Item::Node(node) => match node.pi() {
                Some(pi) => ("", pi.target),
                None => (node.tag_name().namespace().unwrap_or_default(), node.tag_name().name()),
            },
        };
        Ok((namespace, local))
    }

    /// The name as the document spells it. Several prefixes can mean one namespace, so it is read there.
    pub(super) fn qualified_name(self, node: NodeRef) -> Bounded<&'a str> {
        let start = match self.item(node)? {
            Item::Attribute(attribute) => attribute.range().start,
            Item::Node(node) if node.is_element() => node.range().start + 1,
            _ => return Ok(self.expanded_name(node)?.1),
        };
        let text = self.document.input_text().get(start..).unwrap_or_default();
        Ok(text.split([' ', '\t', '\r', '\n', '=', '/', '>']).next().unwrap_or_default())
    }

    /// Calls `visit` on each node of the axis that passes the test, nearest first, while it returns true.
    pub(super) fn walk(
        self,
        from: NodeRef,
        axis: Axis,
        test: &NodeTest,
        visit: &mut dyn FnMut(NodeRef) -> Bounded<bool>,
    ) -> Bounded<()> {
        let node = self.owner(from);
        let in_tree = from.part == 0;
        if !in_tree
            && matches!(axis, Axis::Itself | Axis::AncestorOrSelf | Axis::DescendantOrSelf)
            && *test == NodeTest::Node
            && !visit(from)?
        {
            return Ok(());
        }
        match axis {
            Axis::AncestorOrSelf => self.each(node.ancestors(), test, visit),
            Axis::Ancestor => self.each(node.ancestors().skip(in_tree.into()), test, visit),
            Axis::Parent => self.each(node.ancestors().skip(in_tree.into()).take(1), test, visit),
            Axis::Following => {
                let first = from.id + if in_tree { node.descendants().len() as u32 } else { 1 };
                self.each((first..).map_while(|id| self.document.get_node(NodeId::new(id))), test, visit)
            }
            Axis::Preceding => {
                self.budget.spend(node.ancestors().count())?;
                let mut ancestors = node.ancestors().skip(1).peekable();
                let before = (0..from.id).rev().filter_map(|id| self.document.get_node(NodeId::new(id)));
                self.each(before.filter(|other| ancestors.next_if_eq(other).is_none()), test, visit)
            }
            _ if !in_tree => Ok(()),
            Axis::Itself => self.each(std::iter::once(node), test, visit),
            Axis::Child => self.each(node.children(), test, visit),
            Axis::Descendant => self.each(node.descendants().skip(1), test, visit),
            Axis::DescendantOrSelf => self.each(node.descendants(), test, visit),
            Axis::FollowingSibling => self.each(node.next_siblings().skip(1), test, visit),
            Axis::PrecedingSibling => self.each(node.prev_siblings().skip(1), test, visit),
            Axis::Attribute => {
                let names = node.attributes().map(|a| (a.namespace().unwrap_or_default(), a.name()));
                self.each_part(NodeRef { id: from.id, part: FIRST_ATTRIBUTE }, names, test, visit)
            }
            Axis::Namespace if node.is_element() => {
                let names = namespaces(node).map(|(prefix, _)| ("", prefix));
                self.each_part(NodeRef { id: from.id, part: FIRST_NAMESPACE }, names, test, visit)
            }
            Axis::Namespace => Ok(()),
        }
    }

    fn each(
        self,
        nodes: impl Iterator<Item = Node<'a, 'a>>,
        test: &NodeTest,
        visit: &mut dyn FnMut(NodeRef) -> Bounded<bool>,
    ) -> Bounded<()> {
        for node in nodes {
            self.budget.spend(1)?;
            let passes = match test {
                NodeTest::Node => true,
                NodeTest::Text => node.is_text(),
                NodeTest::Comment => node.is_comment(),
                NodeTest::Instruction(target) => {
                    node.pi().is_some_and(|pi| target.as_ref().is_none_or(|target| target == pi.target))
                }
                NodeTest::AnyName => node.is_element(),
                NodeTest::AnyNameIn(_) | NodeTest::Name { .. } => {
                    let name = node.tag_name();
                    node.is_element() && name_passes(test, name.namespace().unwrap_or_default(), name.name())
                }
            };
            if passes && !visit(NodeRef::of(node))? {
                break;
            }
        }
        Ok(())
    }

    fn each_part(
        self,
        first: NodeRef,
        names: impl Iterator<Item = (&'a str, &'a str)>,
        test: &NodeTest,
        visit: &mut dyn FnMut(NodeRef) -> Bounded<bool>,
    ) -> Bounded<()> {
        for ((namespace, local), part) in names.zip(first.part..) {
            self.budget.spend(1)?;
            if name_passes(test, namespace, local) && !visit(NodeRef { id: first.id, part })? {
                break;
            }
        }
        Ok(())
    }
}

fn name_passes(test: &NodeTest, its_namespace: &str, its_local: &str) -> bool {
    match test {
        NodeTest::Node | NodeTest::AnyName => true,
        NodeTest::AnyNameIn(namespace) => **namespace == *its_namespace,
        NodeTest::Name { namespace, local } => local == its_local && **namespace == *its_namespace,
        NodeTest::Text | NodeTest::Comment | NodeTest::Instruction(_) => false,
    }
}

/// The prefixes in scope with their names. `xml` always is; a default undone by `xmlns=""` is not.
fn namespaces<'a>(element: Node<'a, 'a>) -> impl Iterator<Item = (&'a str, &'a str)> {
    let declared =
        element.namespaces().map(|namespace| (namespace.name().unwrap_or_default(), namespace.uri()));
    std::iter::once(("xml", NS_XML_URI))
        .chain(declared.filter(|(prefix, name)| !name.is_empty() && *prefix != "xml"))
}
