//! quick-xml's events, with the checks of well-formedness that it leaves to its caller.

use std::fmt;

use quick_xml::events::Event;

use super::chars::{self, is_space};
use super::error::{Error, quoted};
use super::name::{XML, XMLNS, XSI};
use super::scope::{Binding, Scope};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    Start,
    /// Follows the `Start` of an empty element too.
    End,
    Text,
    CData,
    Reference(char),
    /// A comment or a processing instruction.
    Aside,
    Eof,
}

#[derive(Clone, Copy, Default)]
pub(super) struct RawName<'a> {
    pub(super) prefix: &'a str,
    pub(super) local: &'a str,
}

pub(super) struct RawAttribute<'a> {
    pub(super) name: RawName<'a>,
    pub(super) value: &'a str,
    /// Whether a declared attribute has claimed it.
    pub(super) taken: bool,
}

pub(super) struct Tokens<'a> {
    pub(super) source: &'a str,
    events: quick_xml::Reader<&'a [u8]>,
    /// The last token's place in the source.
    pub(super) start: usize,
    pub(super) end: usize,
    /// The last start tag's name, where that ends in the source, and its attributes.
    pub(super) name: RawName<'a>,
    pub(super) name_end: usize,
    pub(super) attributes: Vec<RawAttribute<'a>>,
    /// After an `End` it still holds the closed element's declarations, for the text just read.
    pub(super) scope: Scope<'a>,
    pub(super) depth: usize,
    pub(super) deepest: usize,
    depth_limit: usize,
    end_is_due: bool,
    has_cdata_end: bool,
    /// Whether an undeclared `xsi` prefix has its usual meaning, and whether that was needed.
    pub(super) assume_xsi: bool,
    pub(super) assumed_xsi: bool,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(source: &'a str, depth_limit: usize) -> Result<Self, Error> {
        // quick-xml would skip a BOM without counting it.
        let source = source.trim_start_matches(['\u{feff}', ' ', '\t', '\n', '\r']);
        let mut events = quick_xml::Reader::from_str(source);
        events.config_mut().check_comments = true;
        let mut tokens = Self {
            source,
            events,
            start: 0,
            end: 0,
            name: RawName::default(),
            name_end: 0,
            attributes: Vec::new(),
            scope: Scope::default(),
            depth: 0,
            deepest: 0,
            depth_limit,
            end_is_due: false,
            has_cdata_end: memchr::memmem::find(source.as_bytes(), b"]]>").is_some(),
            assume_xsi: false,
            assumed_xsi: false,
        };
        if let Some((at, c)) = chars::first_illegal(source) {
            tokens.start = at;
            return Err(tokens.malformed(format_args!("XML cannot hold U+{:04X}", u32::from(c))));
        }
        Ok(tokens)
    }

    /// The last token's text.
    pub(super) fn raw(&self) -> &'a str {
        &self.source[self.start..self.end]
    }

    #[inline(always)]
    pub(super) fn next(&mut self) -> Result<Token, Error> {
        if self.end_is_due {
            self.end_is_due = false;
            self.depth -= 1;
            return Ok(Token::End);
        }
        self.scope.close(self.depth);
        self.start = self.end;
        let event = self.events.read_event();
        self.end = self.events.buffer_position() as usize;
        match event {
            Ok(Event::Start(_)) => self.start_tag(1).map(|()| Token::Start),
            Ok(Event::Empty(_)) => {
                self.end_is_due = true;
                self.start_tag(2).map(|()| Token::Start)
            }
            Ok(Event::End(_)) => {
                self.depth -= 1;
                Ok(Token::End)
            }
            Ok(Event::Text(_)) if self.depth > 0 && !self.has_cdata_end => Ok(Token::Text),
            other => self.uncommon_event(other),
        }
    }

    fn uncommon_event(&mut self, event: quick_xml::Result<Event<'a>>) -> Result<Token, Error> {
        let outside = self.depth == 0;
        let cause = match event {
            Ok(Event::Text(_)) if outside && chars::trim(self.raw()).is_empty() => return Ok(Token::Text),
            Ok(Event::Text(_) | Event::CData(_) | Event::GeneralRef(_)) if outside => {
                "there is text outside the root element"
            }
            Ok(Event::Text(_)) if self.raw().contains("]]>") => "]]> must be written as ]]&gt;",
            Ok(Event::Text(_)) => return Ok(Token::Text),
            Ok(Event::CData(_)) => return Ok(Token::CData),
            Ok(Event::GeneralRef(name)) => match chars::reference(&name) {
                Some(c) => return Ok(Token::Reference(c)),
                None => {
                    "a reference names neither one of XML's five entities nor a character that XML allows"
                }
            },
            Ok(Event::Comment(_)) => return Ok(Token::Aside),
            Ok(Event::PI(instruction)) => {
                let target = instruction.split([' ', '\t', '\n', '\r']).next().unwrap_or_default();
                if chars::is_name(target) && !target.eq_ignore_ascii_case("xml") {
                    return Ok(Token::Aside);
                }
                "a processing instruction has no valid name"
            }
            Ok(Event::Decl(_)) if self.start == 0 => {
                // To a caller it is as good as white space.
                self.start = self.end;
                return Ok(Token::Text);
            }
            Ok(Event::Decl(_)) => "an XML declaration can stand only at the very start",
            Ok(Event::DocType(_)) => return Err(Error::new("a DOCTYPE is never read; send XML without one")),
            Ok(_) if self.deepest == 0 => "there is no root element",
            Ok(_) if !outside => "it ends inside an element",
            Ok(_) => return Ok(Token::Eof),
            Err(error) => return Err(self.malformed(format_args!("{:.200}", error.to_string()))),
        };
        Err(self.malformed(cause))
    }

    /// Checks a tag that ends in `closer` bytes: `>` or `/>`.
    #[inline(always)]
    fn start_tag(&mut self, closer: usize) -> Result<(), Error> {
        self.depth += 1;
        if self.depth > self.deepest || self.depth == 1 {
            self.descend()?;
        }
        let end = self.end - closer;
        let Some((name, at)) = self.name_at(self.start + 1) else {
            return Err(self.malformed("a tag has no valid name"));
        };
        (self.name, self.name_end) = (name, at);
        self.attributes.clear();
        if at != end {
            self.read_attributes(at, end)?;
        }
        self.check_prefix(name.prefix)
    }

    #[cold]
    fn descend(&mut self) -> Result<(), Error> {
        if self.depth == 1 && self.deepest > 0 {
            return Err(self.malformed("there is more than one root element"));
        }
        if self.depth > self.depth_limit {
            return Err(Error::new(format_args!(
                "the XML is nested deeper than the limit of {}",
                self.depth_limit
            )));
        }
        self.deepest = self.depth;
        Ok(())
    }

    #[inline(always)]
    fn name_at(&self, start: usize) -> Option<(RawName<'a>, usize)> {
        let source = self.source;
        let first = chars::name_end(source, start);
        let (prefix, local_start, end) = match source.as_bytes().get(first) {
            Some(b':') if first > start => {
                (source.get(start..first)?, first + 1, chars::name_end(source, first + 1))
            }
            _ => ("", start, first),
        };
        (end > local_start).then_some((RawName { prefix, local: source.get(local_start..end)? }, end))
    }

    fn read_attributes(&mut self, mut at: usize, end: usize) -> Result<(), Error> {
        let bytes = &self.source.as_bytes()[..end];
        let skip_spaces = |mut at: usize| {
            while bytes.get(at).is_some_and(|&b| is_space(b)) {
                at += 1;
            }
            at
        };
        loop {
            let start = skip_spaces(at);
            if start == end {
                break;
            }
            let Some((name, after)) = self.name_at(start).filter(|_| start > at) else {
                return Err(self.malformed("a tag holds something that is not a name or an attribute"));
            };
            let equals = skip_spaces(after);
            let opening = skip_spaces(equals + 1);
            let (Some(b'='), Some(&quote @ (b'"' | b'\''))) = (bytes.get(equals), bytes.get(opening)) else {
                return Err(self.bad_attribute(name, "has no value in quotes"));
            };
            let rest = &bytes[opening + 1..];
            let mut length = rest.iter().position(|&b| b == quote || b == b'<' || b == b'&');
            if length.is_some_and(|at| rest[at] == b'&') {
                let sound = |&at: &usize| chars::attribute_value(&self.source[opening + 1..][..at]).is_some();
                length = memchr::memchr2(quote, b'<', rest).filter(sound);
            }
            let Some(length) = length.filter(|&at| rest[at] == quote) else {
                return Err(self.bad_attribute(name, "holds a bare < or &"));
            };
            let value = &self.source[opening + 1..][..length];
            at = opening + length + 2;
            match (name.prefix, name.local) {
                ("xmlns", prefix) => self.declare(name, prefix, value)?,
                ("", "xmlns") => self.declare(name, "", value)?,
                _ => self.attributes.push(RawAttribute { name, value, taken: false }),
            }
        }
        for index in 0..self.attributes.len() {
            self.check_prefix(self.attributes[index].name.prefix)?;
        }
        match self.attributes.len() > 1 {
            true => self.repeated().map_or(Ok(()), |name| Err(self.bad_attribute(name, "is given twice"))),
            false => Ok(()),
        }
    }

    fn repeated(&self) -> Option<RawName<'a>> {
        let all = &self.attributes;
        let key = |name: RawName<'a>| {
            (name.local, self.scope.fingerprint(name.prefix), self.attribute_namespace(name))
        };
        let same = |a: RawName<'a>, b: RawName<'a>| a.local == b.local && key(a) == key(b);
        if all.len() <= 12 {
            let seen = |at: &usize| all[..*at].iter().any(|earlier| same(earlier.name, all[*at].name));
            return (1..all.len()).find(seen).map(|at| all[at].name);
        }
        let mut names: Vec<_> = all.iter().map(|attribute| attribute.name).collect();
        names.sort_unstable_by_key(|name| key(*name));
        names.windows(2).find(|pair| same(pair[0], pair[1])).map(|pair| pair[0])
    }

    fn declare(&mut self, name: RawName<'a>, prefix: &'a str, value: &'a str) -> Result<(), Error> {
        let uri = chars::attribute_value(value).unwrap_or_default();
        let reserved = prefix == "xmlns" || uri == XMLNS || (prefix == "xml") != (uri == XML);
        if reserved || (uri.is_empty() && !prefix.is_empty()) {
            return Err(self.bad_attribute(name, "declares an empty or reserved namespace"));
        }
        match self.scope.declare(Binding::new(prefix, uri, self.depth)) {
            true => Ok(()),
            false => Err(self.bad_attribute(name, "is given twice")),
        }
    }

    #[inline(always)]
    fn check_prefix(&mut self, prefix: &str) -> Result<(), Error> {
        if prefix.is_empty() || self.scope.uri(prefix).is_some() || prefix == "xml" {
            return Ok(());
        }
        if prefix == "xsi" && self.assume_xsi {
            self.assumed_xsi = true;
            return Ok(());
        }
        Err(self.malformed(format_args!("the prefix {} is not declared", quoted(prefix))))
    }

    /// The namespace of an element's prefix, or of one in a value.
    pub(super) fn namespace(&self, prefix: &str) -> Option<&str> {
        self.scope.uri(prefix).or(match prefix {
            "" => Some(""),
            "xml" => Some(XML),
            "xsi" if self.assume_xsi => Some(XSI.uri),
            _ => None,
        })
    }

    pub(super) fn attribute_namespace(&self, name: RawName<'_>) -> &str {
        if name.prefix.is_empty() { "" } else { self.namespace(name.prefix).unwrap_or_default() }
    }

    /// Reads to the end of the element whose start tag was the last token.
    pub(super) fn skip_element(&mut self) -> Result<(), Error> {
        let depth = self.depth;
        while self.depth >= depth {
            self.next()?;
        }
        Ok(())
    }

    #[cold]
    fn bad_attribute(&self, name: RawName<'_>, cause: &str) -> Error {
        self.malformed(format_args!("the attribute {} {cause}", quoted(name.local)))
    }

    #[cold]
    fn malformed(&self, cause: impl fmt::Display) -> Error {
        let before = &self.source.as_bytes()[..self.start.min(self.source.len())];
        let line = memchr::memchr_iter(b'\n', before).count() + 1;
        let column = before.len() - memchr::memrchr(b'\n', before).map_or(0, |at| at + 1) + 1;
        Error::new(format_args!("the XML is not well formed at line {line}, column {column}: {cause}"))
    }
}
