//! Writing documents. Names get prefixes, so content put inside inherits no default namespace.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;

use super::name::{XML, XMLNS, XSI};
use super::xop::{Outgoing, XOP};
use super::{Attribute, Content, Error, Fragment, Name, Namespace, QName, Text, UNQUALIFIED, chars, quoted};
use crate::xsd::Simple;

type StaticText = Cow<'static, str>;

struct OpenElement {
    uri: StaticText,
    preferred: &'static str,
    local: StaticText,
    /// Where the name stands in the output.
    tag: Range<usize>,
    /// How many declarations were in scope outside it.
    outer: usize,
    children: usize,
    /// Mixed text that is still to come, last first.
    text: Vec<(usize, String)>,
}

/// A document in the making. The first value that cannot be written fails `finish`.
#[doc(hidden)]
pub struct Writer {
    out: String,
    open: Vec<OpenElement>,
    /// Prefixes and their namespaces, outermost first.
    scope: Vec<(StaticText, StaticText)>,
    in_start_tag: bool,
    /// Written last in the tag, since `keep_namespaces` may start the tag again.
    xsi_type: Option<Name>,
    error: Option<Error>,
    /// Present where the document goes with MTOM.
    pub(crate) outgoing: Option<Outgoing>,
}

impl Writer {
    pub(crate) fn new(out: String) -> Self {
        let (open, scope) = (Vec::with_capacity(8), Vec::with_capacity(4));
        Self { out, open, scope, in_start_tag: false, xsi_type: None, error: None, outgoing: None }
    }

    pub(crate) fn finish(self) -> Result<String, Error> {
        self.error.map_or(Ok(self.out), Err)
    }

    #[cold]
    pub(crate) fn fail(&mut self, cause: impl fmt::Display) {
        let element = self.open.last().map_or("", |open| &open.local);
        self.error.get_or_insert_with(|| Error::new(format_args!("{element}: {cause}")));
    }

    fn check(&mut self, text: &str) {
        if let Some((_, c)) = chars::first_illegal(text) {
            self.fail(format_args!("XML cannot hold the character U+{:04X}", u32::from(c)));
        }
    }

    fn check_name(&mut self, name: &QName) {
        self.check(name.namespace());
        if !chars::is_name(name.local()) || name.namespace() == XMLNS {
            self.fail(format_args!("{} is not an XML name", quoted(name.local())));
        }
    }

    fn bound(&self, prefix: &str) -> Option<&str> {
        self.scope.iter().rev().find(|(other, _)| other == prefix).map(|(_, uri)| &**uri)
    }

    fn has_default(&self) -> bool {
        self.bound("").is_some_and(|uri| !uri.is_empty())
    }

    /// A prefix for the namespace, and whether it has just been put in scope.
    fn prefix(&mut self, uri: StaticText, preferred: &'static str) -> (StaticText, bool) {
        match &*uri {
            "" => return ("".into(), false),
            XML => return ("xml".into(), false),
            _ => {}
        }
        let mut candidates =
            self.scope.iter().rev().filter(|(prefix, other)| *other == uri && !prefix.is_empty());
        if let Some((prefix, _)) = candidates.find(|(prefix, _)| self.bound(prefix) == Some(&uri)) {
            return (prefix.clone(), false);
        }
        let numbered = (self.scope.len()..).map(|n| StaticText::from(format!("{preferred}{n}")));
        let free = [preferred.into()].into_iter().chain(numbered).find(|prefix| self.bound(prefix).is_none());
        let prefix = free.unwrap_or_default();
        self.scope.push((prefix.clone(), uri));
        (prefix, true)
    }

    /// A prefix for the namespace, declared in the current start tag if it is new.
    fn declared(&mut self, uri: StaticText, preferred: &'static str) -> StaticText {
        let (prefix, is_new) = self.prefix(uri, preferred);
        if let Some((prefix, uri)) = self.scope.last().filter(|_| is_new) {
            chars::declaration(prefix, uri, &mut self.out);
        }
        prefix
    }

    fn push_name(&mut self, prefix: &str, local: &str) {
        if !prefix.is_empty() {
            self.out.push_str(prefix);
            self.out.push(':');
        }
        self.out.push_str(local);
    }

    fn close_start_tag(&mut self) {
        if self.in_start_tag {
            self.write_xsi_type();
            self.out.push('>');
            self.in_start_tag = false;
        }
    }

    fn write_xsi_type(&mut self) {
        if let Some(name) = self.xsi_type.take() {
            let value = self.qualified(name.namespace.uri.into(), name.namespace.prefix, name.local);
            self.text_attribute(XSI, "type", &value);
        }
    }

    /// Writes the mixed text that stands after at most this many children.
    fn flush_text(&mut self, children: usize) {
        while let Some((_, text)) =
            self.open.last_mut().and_then(|open| open.text.pop_if(|t| t.0 <= children))
        {
            self.text(&text);
        }
    }

    fn before_child(&mut self) {
        self.close_start_tag();
        if let Some(parent) = self.open.last_mut() {
            parent.children += 1;
            let before = parent.children - 1;
            self.flush_text(before);
        }
    }

    pub(crate) fn start(&mut self, namespace: &'static Namespace, local: &'static str) {
        self.start_with(namespace.uri.into(), namespace.prefix, local.into());
    }

    pub(crate) fn start_named(&mut self, name: &QName) {
        self.start_with(name.namespace().to_owned().into(), "ns", name.local().to_owned().into());
        self.check_name(name);
    }

    fn start_with(&mut self, uri: StaticText, preferred: &'static str, local: StaticText) {
        self.before_child();
        self.out.push('<');
        let (tag, outer) = (self.out.len()..0, self.scope.len());
        self.write_tag(OpenElement { uri, preferred, local, tag, outer, children: 0, text: Vec::new() });
    }

    /// Writes the element's name, and the declarations that are in scope only from it on.
    fn write_tag(&mut self, mut open: OpenElement) {
        if open.uri.is_empty() && self.has_default() {
            self.scope.push(("".into(), "".into()));
        }
        let (prefix, _) = self.prefix(open.uri.clone(), open.preferred);
        self.push_name(&prefix, &open.local);
        open.tag.end = self.out.len();
        for (prefix, uri) in &self.scope[open.outer..] {
            chars::declaration(prefix, uri, &mut self.out);
        }
        self.open.push(open);
        self.in_start_tag = true;
    }

    pub(crate) fn end(&mut self) {
        self.flush_text(usize::MAX);
        self.write_xsi_type();
        let Some(open) = self.open.pop() else { return };
        if std::mem::take(&mut self.in_start_tag) {
            self.out.push_str("/>");
        } else {
            self.out.push_str("</");
            self.out.extend_from_within(open.tag);
            self.out.push('>');
        }
        self.scope.truncate(open.outer);
    }

    /// Ends the element, or takes it back if nothing was written in it.
    pub(crate) fn end_unless_empty(&mut self) {
        let Some(open) = self.open.pop_if(|_| self.in_start_tag) else { return self.end() };
        self.out.truncate(open.tag.start - 1);
        self.scope.truncate(open.outer);
        self.in_start_tag = false;
    }

    fn reserve(&mut self, length: usize) {
        if self.out.capacity() - self.out.len() < length {
            self.out.reserve(crate::capacity::for_value(length));
        }
    }

    pub(crate) fn text(&mut self, text: &str) {
        self.check(text);
        self.close_start_tag();
        self.reserve(chars::escaped_length(text));
        chars::escape_text(text, &mut self.out);
    }

    /// Attaches the bytes, or else encodes them straight into the document, since they may be a large payload.
    pub(crate) fn base64(&mut self, bytes: &Bytes) {
        if let Some(url) = self.outgoing.as_mut().and_then(|outgoing| outgoing.attach(bytes)) {
            self.start(XOP, "Include");
            self.text_attribute(UNQUALIFIED, "href", &url);
            self.end();
        } else if !bytes.is_empty() {
            self.close_start_tag();
            self.reserve(bytes.len().div_ceil(3) * 4);
            BASE64_STANDARD.encode_string(bytes, &mut self.out);
        }
    }

    pub(crate) fn text_element(&mut self, namespace: &'static Namespace, local: &'static str, text: &str) {
        self.start(namespace, local);
        self.text(text);
        self.end();
    }

    pub(super) fn fragment(&mut self, fragment: &Fragment) {
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.inspect(fragment.as_str());
        }
        self.before_child();
        self.reserve(fragment.as_str().len());
        let (name, rest) = fragment.as_str().split_at(fragment.name_end);
        self.out.push_str(name);
        if self.has_default() && !fragment.sets_default {
            chars::declaration("", "", &mut self.out);
        }
        self.out.push_str(rest);
    }

    fn qualified(&mut self, uri: StaticText, preferred: &'static str, local: &str) -> String {
        if uri.is_empty() && self.has_default() {
            let own = self.open.last().map_or(0, |open| open.outer);
            if self.scope[own..].iter().any(|(prefix, _)| prefix.is_empty()) {
                self.fail(format_args!("the name {local} has no namespace, but the text sets a default one"));
            }
            self.scope.push(("".into(), "".into()));
            chars::declaration("", "", &mut self.out);
        }
        match &*self.declared(uri, preferred) {
            "" => local.to_owned(),
            prefix => format!("{prefix}:{local}"),
        }
    }

    /// The name as a value in the current element, whose start tag must still be open.
    pub(crate) fn qualify(&mut self, name: &QName) -> String {
        self.check_name(name);
        self.qualified(name.namespace().to_owned().into(), "ns", name.local())
    }

    fn push_attribute(&mut self, prefix: &str, local: &str, value: &str) {
        self.check(value);
        self.out.push(' ');
        self.push_name(prefix, local);
        self.out.push_str("=\"");
        chars::escape_attribute(value, &mut self.out);
        self.out.push('"');
    }

    pub(crate) fn text_attribute(&mut self, namespace: &'static Namespace, local: &str, value: &str) {
        let prefix = self.declared(namespace.uri.into(), namespace.prefix);
        self.push_attribute(&prefix, local, value);
    }

    /// Declares what the text and the attributes' values refer to. It comes before any attribute.
    pub fn keep_namespaces(&mut self, text: Option<&Text>, attributes: &[Attribute]) {
        let from_text = text.into_iter().flat_map(|text| &text.namespaces);
        let mut wanted = from_text.chain(attributes.iter().filter_map(|a| a.binding.as_ref())).peekable();
        let Some(mut open) = self.open.pop() else { return };
        open.text = text.map(|text| text.pieces.iter().rev().cloned().collect()).unwrap_or_default();
        if wanted.peek().is_none() {
            return self.open.push(open);
        }
        // One of the prefixes may be the one that the element's own name took, so start again.
        self.out.truncate(open.tag.start);
        self.scope.truncate(open.outer);
        let mut seen = std::collections::HashSet::new();
        let outer: Vec<_> = wanted
            .filter(|(prefix, _)| {
                seen.insert(prefix) && prefix != "xml" && !(prefix.is_empty() && open.uri.is_empty())
            })
            .filter(|(prefix, uri)| self.bound(prefix).unwrap_or_default() != uri)
            .collect();
        for (prefix, uri) in outer {
            self.check(uri);
            let reserved = prefix == "xmlns" || uri == XML || uri == XMLNS;
            if reserved || !(prefix.is_empty() || (chars::is_name(prefix) && !uri.is_empty())) {
                self.fail(format_args!("the prefix {} cannot be declared", quoted(prefix)));
            }
            self.scope.push((prefix.clone().into(), uri.clone().into()));
        }
        self.write_tag(open);
    }

    pub fn xsi_type(&mut self, namespace: &'static Namespace, local: &'static str) {
        self.xsi_type = Some(namespace.name(local));
    }

    pub fn attribute<T: Simple>(&mut self, namespace: &'static Namespace, local: &str, value: &T) {
        let value = value.print(self);
        self.text_attribute(namespace, local, &value);
    }

    pub fn optional_attribute<T: Simple>(
        &mut self,
        namespace: &'static Namespace,
        local: &str,
        value: &Option<T>,
    ) {
        value.iter().for_each(|value| self.attribute(namespace, local, value));
    }

    pub fn other_attributes(&mut self, attributes: &[Attribute]) {
        for attribute in attributes {
            let name = attribute.name();
            self.check_name(name);
            let preferred = if name.namespace() == XSI.uri { XSI.prefix } else { "ns" };
            let prefix = self.declared(name.namespace().to_owned().into(), preferred);
            self.push_attribute(&prefix, name.local(), attribute.value());
        }
    }

    /// Writes a value as the current element's text.
    pub fn simple<T: Simple>(&mut self, value: &T) {
        let text = value.print(self);
        if !text.is_empty() {
            self.text(&text);
        }
    }

    pub fn element<T: Content>(&mut self, namespace: &'static Namespace, local: &'static str, value: &T) {
        self.start(namespace, local);
        value.write(self);
        self.end();
    }

    /// Writes an element for each value of an `Option` or a `Vec`.
    pub fn elements<'v, T: Content + 'v>(
        &mut self,
        namespace: &'static Namespace,
        local: &'static str,
        values: impl IntoIterator<Item = &'v T>,
    ) {
        values.into_iter().for_each(|value| self.element(namespace, local, value));
    }

    /// Writes a group or a fragment, which has no element around it.
    pub fn inline<T: Content>(&mut self, value: &T) {
        value.write(self);
    }

    pub fn inlines<'v, T: Content + 'v>(&mut self, values: impl IntoIterator<Item = &'v T>) {
        values.into_iter().for_each(|value| value.write(self));
    }
}
