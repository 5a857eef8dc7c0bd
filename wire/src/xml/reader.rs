//! A cursor over a document, which generated types read themselves from.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;

use super::chars;
use super::error::{Error, quoted};
use super::name::XSI;
use super::tokens::{Token, Tokens};
use super::xop::{self, Attachments};
use super::{Fragment, QName, Slot, Text};
use crate::xsd::Simple;

const TOO_MUCH_OPEN_CONTENT: &str = "it holds too much open content for the namespaces in scope";

/// Three quarters of the 2 MiB that Rust and Tokio give a thread.
const STACK_BUDGET: usize = 3 << 19;

/// An address near the top of the stack.
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(std::hint::black_box(&marker)).addr()
}

/// What becomes of an element or text that the schema has no place for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unknown {
    /// For requests: ignoring part of one is a silent fault.
    Refuse,
    /// For replies, which a later revision may add to.
    Skip,
}

#[derive(Clone, Copy, PartialEq)]
enum Lookahead {
    Unread,
    Child,
    End,
}

struct OpenElement<'a> {
    local: &'a str,
    slot: Option<&'static Slot>,
    children: usize,
    /// Present while mixed content is read.
    text: Option<Box<Text>>,
}

/// A position in a document.
#[doc(hidden)]
pub struct Reader<'a> {
    pub(super) tokens: Tokens<'a>,
    pub(super) unknown: Unknown,
    ahead: Lookahead,
    open: Vec<OpenElement<'a>>,
    /// The comments and processing instructions just before the tag ahead.
    asides: Option<Range<usize>>,
    /// Bytes of inherited declarations that may still be copied. Without a bound, a small document
    /// with long namespaces and many open elements would fill any memory.
    copy_budget: Cell<usize>,
    /// How many of the outermost elements errors leave out.
    hidden: usize,
    /// Where the stack stood when reading began, if its use is bounded.
    stack_start: Option<usize>,
    /// Present where the document came with MTOM.
    pub(crate) attachments: Option<Box<Attachments>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: &'a str, depth_limit: usize, unknown: Unknown) -> Result<Self, Error> {
        let factor = if unknown == Unknown::Refuse { 1 } else { 16 };
        Ok(Self {
            tokens: Tokens::new(source, depth_limit)?,
            unknown,
            ahead: Lookahead::Unread,
            open: Vec::with_capacity(8),
            asides: None,
            copy_budget: Cell::new(source.len().saturating_add(4 << 20).saturating_mul(factor)),
            hidden: 0,
            stack_start: None,
            attachments: None,
        })
    }

    /// Lets the document use the prefix `xsi` without declaring it, as hand-written requests do.
    pub(crate) fn assume_xsi(&mut self) {
        self.tokens.assume_xsi = true;
    }

    /// Bounds the stack that reading may use from here on. The limit on depth is not enough for a schema with
    /// large types, since each level keeps copies of its value on the stack.
    pub(super) fn bound_stack(&mut self) {
        self.stack_start = Some(stack_position());
    }

    pub(super) fn check_stack(&self) -> Result<(), Error> {
        match self.stack_start.is_some_and(|start| start.abs_diff(stack_position()) > STACK_BUDGET) {
            true => Err(self.error("it is nested too deeply for the stack; compact types need less of it")),
            false => Ok(()),
        }
    }

    /// Leaves the elements that are open now out of error messages.
    pub(crate) fn hide_path(&mut self) {
        self.hidden = self.open.len();
    }

    /// An error that names the current element.
    #[cold]
    pub(crate) fn error(&self, cause: impl fmt::Display) -> Error {
        let shown = self.hidden.min(self.open.len().saturating_sub(1)).max(self.open.len().saturating_sub(6));
        let path: Vec<_> = self.open[shown..].iter().map(|open| format!("{:.80}", open.local)).collect();
        match path.is_empty() {
            true => Error::new(cause),
            false => Error::new(format_args!("{}: {cause}", path.join("/"))),
        }
    }

    pub(super) fn depth(&self) -> usize {
        self.open.len()
    }

    /// Moves to the next child's start tag, or says that there is none.
    pub(crate) fn peek(&mut self) -> Result<bool, Error> {
        while self.ahead == Lookahead::Unread {
            match self.tokens.next()? {
                Token::Start if self.at_include() => self.include_between()?,
                Token::Start => self.ahead = Lookahead::Child,
                Token::End | Token::Eof => self.ahead = Lookahead::End,
                Token::Aside => {
                    let start = self.asides.as_ref().map_or(self.tokens.start, |asides| asides.start);
                    self.asides = Some(start..self.tokens.end);
                }
                token => self.text_between(token)?,
            }
        }
        Ok(self.ahead == Lookahead::Child)
    }

    /// Whether the element that has just started stands for an attachment.
    fn at_include(&self) -> bool {
        self.attachments.is_some() && xop::is_include(&self.tokens)
    }

    fn take_attachment(&mut self) -> Result<Bytes, Error> {
        let taken = self.attachments.get_or_insert_default().take(&mut self.tokens);
        taken.map_err(|cause| self.error(cause))
    }

    fn include_between(&mut self) -> Result<(), Error> {
        self.asides = None;
        let bytes = self.take_attachment()?;
        if let Some(OpenElement { text: Some(text), children, .. }) = self.open.last_mut() {
            text.push(*children, &BASE64_STANDARD.encode(bytes));
        } else if self.unknown == Unknown::Refuse {
            return Err(self.error("it holds an xop:Include, where only elements belong"));
        }
        Ok(())
    }

    fn text_between(&mut self, token: Token) -> Result<(), Error> {
        let is_mixed = self.open.last().is_some_and(|open| open.text.is_some());
        if !is_mixed && token == Token::Text && self.tokens.raw().bytes().all(chars::is_space) {
            return Ok(());
        }
        self.asides = None;
        let token_text = self.token_text(token);
        if let Some(OpenElement { text: Some(text), children, .. }) = self.open.last_mut() {
            text.push(*children, &token_text);
        } else if self.unknown == Unknown::Refuse && !chars::trim(&token_text).is_empty() {
            return Err(self.error("it holds text, where only elements belong"));
        }
        Ok(())
    }

    fn token_text(&self, token: Token) -> Cow<'a, str> {
        let raw = self.tokens.raw();
        match token {
            Token::Reference(c) => c.to_string().into(),
            Token::CData => chars::line_ends(&raw["<![CDATA[".len()..raw.len() - "]]>".len()]),
            _ => chars::line_ends(raw),
        }
    }

    /// The namespace and local name of the child ahead, or of the element just entered.
    pub(crate) fn name(&self) -> (&str, &'a str) {
        let name = self.tokens.name;
        (self.tokens.namespace(name.prefix).unwrap_or_default(), name.local)
    }

    fn advance(&mut self) {
        self.ahead = Lookahead::Unread;
        self.asides = None;
    }

    fn count_child(&mut self) {
        if let Some(parent) = self.open.last_mut() {
            parent.children += 1;
        }
    }

    /// Steps into the child ahead.
    pub(crate) fn enter(&mut self, slot: Option<&'static Slot>) {
        self.count_child();
        self.advance();
        self.open.push(OpenElement { local: self.tokens.name.local, slot, children: 0, text: None });
    }

    /// Steps out of the current element, which should have nothing left in it.
    pub(crate) fn leave(&mut self) -> Result<(), Error> {
        while self.peek()? {
            self.unexpected_child(&[])?;
        }
        self.advance();
        self.open.pop();
        Ok(())
    }

    /// Checks the rest of the document, whatever it holds.
    pub(crate) fn finish(&mut self) -> Result<(), Error> {
        while self.tokens.next()? != Token::Eof {}
        Ok(())
    }

    /// Passes over the child ahead.
    pub(crate) fn skip(&mut self) -> Result<(), Error> {
        self.advance();
        self.tokens.skip_element()
    }

    /// Deals with a child that none of these slots takes.
    pub(super) fn unexpected_child(&mut self, slots: &[Slot]) -> Result<(), Error> {
        if self.unknown == Unknown::Skip {
            return self.skip();
        }
        let (namespace, local) = self.name();
        let mut names = Vec::new();
        slots.iter().for_each(|slot| slot.list_names(&mut names));
        let hint = match names.iter().find(|name| name.local == local) {
            Some(name) if name.namespace.uri == namespace => "it is out of place".to_owned(),
            Some(name) if name.namespace.uri.is_empty() => "it must be in no namespace".to_owned(),
            Some(name) => format!("it must be in the namespace {}", name.namespace.uri),
            None if names.is_empty() => "it has no place here".to_owned(),
            None => {
                format!("expected {}", names.iter().map(|name| name.local).collect::<Vec<_>>().join(", "))
            }
        };
        Err(self.error(format_args!("unknown element {}; {hint}", quoted(local))))
    }

    /// The text of the current element, which must have no children.
    pub(crate) fn text(&mut self) -> Result<Cow<'a, str>, Error> {
        let (text, attachment) = self.text_or_attachment()?;
        Ok(attachment.map_or(text, |bytes| BASE64_STANDARD.encode(bytes).into()))
    }

    /// The text of the current element, which is blank where an attachment stands for it.
    fn text_or_attachment(&mut self) -> Result<(Cow<'a, str>, Option<Bytes>), Error> {
        let (mut text, mut attachment) = (Cow::Borrowed(""), None);
        while self.ahead == Lookahead::Unread {
            match self.tokens.next()? {
                Token::Start if attachment.is_none() && self.at_include() => {
                    attachment = Some(self.take_attachment()?);
                }
                Token::Start => {
                    let child = quoted(self.tokens.name.local);
                    return Err(
                        self.error(format_args!("it holds the element {child}, where only text belongs"))
                    );
                }
                Token::End | Token::Eof => self.ahead = Lookahead::End,
                Token::Aside => {}
                Token::Reference(c) => {
                    if let Cow::Borrowed(first) = text {
                        // Reserve space for everything up to the next tag, so that a large text is not copied
                        // as it grows.
                        let rest = &self.tokens.source.as_bytes()[self.tokens.start..];
                        let length = first.len() + memchr::memchr(b'<', rest).unwrap_or_default();
                        text = Cow::Owned(String::with_capacity(length) + first);
                    }
                    text.to_mut().push(c);
                }
                token if text.is_empty() => text = self.token_text(token),
                token => text.to_mut().push_str(&self.token_text(token)),
            }
        }
        if let Cow::Owned(text) = &mut text {
            crate::capacity::shrink_if_wasteful(text);
        }
        if attachment.is_some() && !chars::trim(&text).is_empty() {
            return Err(self.error("it holds text beside its xop:Include"));
        }
        Ok((text, attachment))
    }

    /// Reads the current element's text as a value.
    pub fn simple<T: Simple>(&mut self) -> Result<T, Error> {
        self.simple_with(false)
    }

    /// Reads the current element's text as a value whose white space collapses.
    pub fn token<T: Simple>(&mut self) -> Result<T, Error> {
        self.simple_with(true)
    }

    fn simple_with<T: Simple>(&mut self, collapse: bool) -> Result<T, Error> {
        let (mut text, attachment) = self.text_or_attachment()?;
        let slot = self.open.last().and_then(|open| open.slot);
        if let Some(bytes) = attachment {
            match T::from_attachment(&bytes).filter(|_| slot.is_none_or(|slot| !slot.fixed)) {
                Some(value) => return Ok(value),
                None => text = BASE64_STANDARD.encode(bytes).into(),
            }
        }
        if let Some(default) = slot.and_then(|slot| slot.default).filter(|_| text.is_empty()) {
            text = default.into();
        }
        let blank = chars::trim(&text).is_empty();
        self.value(text, slot, collapse).map_err(|cause| match blank {
            true => self.error(cause).blank(self.depth()),
            false => self.error(cause),
        })
    }

    pub(super) fn value<T: Simple>(
        &self,
        text: Cow<'_, str>,
        slot: Option<&Slot>,
        collapse: bool,
    ) -> Result<T, String> {
        let collapse = collapse || slot.is_some_and(|slot| slot.collapse);
        let parse = |text| T::parse(if collapse { chars::collapse(text) } else { text }, self);
        let value = parse(text)?;
        match slot.and_then(|slot| slot.default.filter(|_| slot.fixed)) {
            Some(fixed) if parse(fixed.into()).is_ok_and(|fixed| fixed != value) => {
                Err(format!("its value must be {fixed:?}"))
            }
            _ => Ok(value),
        }
    }

    /// Resolves `prefix:local` in the current element.
    pub(crate) fn resolve(&self, text: &str) -> Result<QName, String> {
        let text = chars::trim(text);
        let (prefix, local) = text.split_once(':').unwrap_or(("", text));
        match self.tokens.namespace(prefix) {
            _ if !chars::is_name(local) => Err(format!("{} is not a qualified name", quoted(text))),
            Some(namespace) if self.charge(namespace.len()).is_err() => Err(TOO_MUCH_OPEN_CONTENT.into()),
            Some(namespace) => Ok(QName::new(namespace, local)),
            None => Err(format!("the prefix of {} is not declared", quoted(text))),
        }
    }

    /// Starts to keep the text between the current element's children.
    pub fn begin_text(&mut self) {
        if let Some(open) = self.open.last_mut() {
            open.text = Some(Box::default());
        }
    }

    /// The text between the children, once they have all been read.
    pub fn end_text(&mut self) -> Result<Text, Error> {
        let mut text = self.open.last_mut().and_then(|open| open.text.take()).unwrap_or_default();
        if !text.is_blank() {
            self.check_count(self.tokens.scope.len(), "namespaces in scope")?;
            self.charge_for_namespaces(0)?;
            let visible = self.tokens.scope.visible();
            text.namespaces =
                visible.map(|binding| (binding.prefix.into(), binding.uri.to_string())).collect();
        }
        Ok(*text)
    }

    /// Counts a copy of the namespace declarations in scope against the document's budget. Returns an upper
    /// bound on its size.
    fn charge_for_namespaces(&self, own_depth: usize) -> Result<usize, Error> {
        let scope = &self.tokens.scope;
        let inherited = scope.visible().filter(|binding| binding.depth != own_depth);
        let size = inherited.map(|binding| binding.prefix.len() + binding.uri.len()).sum::<usize>()
            + scope.len() * 10;
        self.charge(size).map(|()| size)
    }

    pub(super) fn charge(&self, bytes: usize) -> Result<(), Error> {
        let left = self.copy_budget.get().checked_sub(bytes + 64);
        left.map(|left| self.copy_budget.set(left)).ok_or_else(|| self.error(TOO_MUCH_OPEN_CONTENT))
    }

    /// Refuses too many of something whose writing takes time in the square of their number.
    pub(super) fn check_count(&self, count: usize, what: &str) -> Result<(), Error> {
        match count {
            ..=1000 => Ok(()),
            _ => Err(self.error(format_args!("it has more than the limit of 1000 {what}"))),
        }
    }

    /// Takes the child ahead as it is written, with the declarations that it inherits.
    pub(crate) fn fragment(&mut self) -> Result<Fragment, Error> {
        let is_mixed = self.open.last().is_some_and(|open| open.text.is_some());
        let (source, depth, name_end) = (self.tokens.source, self.tokens.depth, self.tokens.name_end);
        let start =
            self.asides.as_ref().filter(|_| !is_mixed).map_or(self.tokens.start, |asides| asides.start);
        let name = QName::new(self.name().0, self.name().1);

        let mut inherited = String::with_capacity(self.charge_for_namespaces(depth)?);
        let mut sets_default = false;
        for binding in self.tokens.scope.visible() {
            let inherits = binding.depth < depth && !binding.uri.is_empty();
            sets_default |= binding.prefix.is_empty() && (inherits || binding.depth == depth);
            if inherits {
                chars::declaration(binding.prefix, &binding.uri, &mut inherited);
            }
        }
        let declares_xsi = self.tokens.scope.uri("xsi").is_some();
        let own_tag = self.tokens.attributes.iter().map(|attribute| attribute.name).chain([self.tokens.name]);
        self.tokens.assumed_xsi = { own_tag }.any(|name| name.prefix == "xsi");

        self.count_child();
        self.skip()?;
        let mut end = self.tokens.end;
        if self.tokens.assumed_xsi && !declares_xsi {
            chars::declaration(XSI.prefix, XSI.uri, &mut inherited);
        }
        // Comments after the last child have no later one to travel with.
        if !is_mixed
            && !self.peek()?
            && let Some(asides) = &self.asides
            && chars::trim(&source[end..asides.start]).is_empty()
        {
            end = asides.end;
        }
        let mut text = [&source[start..name_end], &inherited, &source[name_end..end]].concat();
        if let Some(attachments) = &mut self.attachments {
            text = attachments.expand(text).map_err(|cause| self.error(cause))?;
        }
        Ok(Fragment::from_parts(text, name, name_end - start, sets_default))
    }
}
