//! How a list or an object is spelled as a parameter or as a field of a form. OpenAPI calls this a style.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::ser::Error;

use super::codec::{Field, Node};
use super::{DecodeError, EncodeError, url};

/// Where a parameter is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location {
    /// In the path.
    Path,
    /// In the query.
    Query,
    /// In a header, whose name is given in lower case.
    Header,
    /// In a cookie.
    Cookie,
}

/// The spelling of a value. The examples are of a parameter called `p`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Style {
    /// `p=a`. A list repeats the name, and an object is JSON.
    Plain,
    /// `p={"a":1}`.
    Json,
    /// A list with this between its items: `p=a,b`.
    List(char),
    /// A value or a list in a path, with the first text before it and the second between its items: `;p=a,b`.
    /// For a single value the second is empty.
    Prefixed(&'static str, &'static str),
    /// An object with this between its names and values: `p=a,1,b,2`.
    Object(char),
    /// An object as `a=1,b=2`.
    Assignments,
    /// An object as `p[a]=1&p[b]=2`.
    Deep,
    /// An object as `a=1&b=2`, which has the properties with these names.
    Properties(&'static [&'static str]),
    /// An object as `a=1&b=2`, which has every name but these.
    Remaining(&'static [&'static str]),
}

/// How text is protected in the place where it stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Escaping {
    /// With `%`.
    Percent,
    /// With `%`, and `+` is read as a space.
    Form,
    /// Not at all, and spaces around a value do not count.
    Header,
    /// Not at all.
    None,
}

impl Location {
    pub(super) fn escaping(self) -> Escaping {
        match self {
            Self::Path | Self::Cookie => Escaping::Percent,
            Self::Query => Escaping::Form,
            Self::Header => Escaping::Header,
        }
    }
}

impl Escaping {
    fn escape(self, text: &str) -> Result<String, EncodeError> {
        match self {
            Self::Percent | Self::Form => Ok(url::encode_segment(text).into_owned()),
            Self::Header if text.trim() != text => {
                Err(EncodeError::custom("a header cannot keep spaces around a value"))
            }
            Self::Header | Self::None => Ok(text.to_owned()),
        }
    }

    pub(super) fn unescape(self, text: &str) -> Result<String, DecodeError> {
        let text = match self {
            Self::Percent => url::decode(text).map(Cow::into_owned),
            Self::Form => url::decode_form(text),
            Self::Header => Some(text.trim().to_owned()),
            Self::None => Some(text.to_owned()),
        };
        text.ok_or_else(|| DecodeError::new("its %-escapes are not UTF-8"))
    }

    /// Only a comma can be told from one inside a value, since a URL must escape the other delimiters.
    fn join(self, pieces: &[String], delimiter: char) -> Result<String, EncodeError> {
        let between = match self {
            Self::Percent | Self::Form if delimiter != ',' => self.escape(&delimiter.to_string())?,
            _ => delimiter.to_string(),
        };
        match pieces {
            [only] if only.is_empty() => Err(EncodeError::custom("one empty item would be read as no items")),
            _ if pieces.iter().any(|piece| piece.contains(&between)) => Err(EncodeError::custom(
                format_args!("an item cannot hold {delimiter:?}, which separates the items"),
            )),
            _ => Ok(pieces.join(&between)),
        }
    }

    fn split(self, text: &str, delimiter: char) -> Result<Vec<String>, DecodeError> {
        let pieces: Vec<_> = match delimiter {
            _ if text.is_empty() => Vec::new(),
            ',' => at_most(text.split(',').map(|piece| self.unescape(piece)))?,
            _ => at_most(self.unescape(text)?.split(delimiter).map(|piece| Ok(piece.to_owned())))?,
        };
        Ok(pieces)
    }
}

/// Collects no more items than a request may hold.
pub(super) fn at_most<T>(items: impl Iterator<Item = Result<T, DecodeError>>) -> Result<Vec<T>, DecodeError> {
    let limited =
        |(index, item)| if index < super::codec::MAX_ITEMS { item } else { Err(DecodeError::too_long()) };
    items.enumerate().map(limited).collect()
}

/// The decoded names and still escaped values of a query or a form. A name that is not UTF-8 names nothing.
pub(super) fn pairs(text: &str) -> Result<Vec<(String, &str)>, DecodeError> {
    let pairs = text
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    at_most(pairs.filter_map(|(name, value)| Some(Ok((url::decode_form(name)?, value)))))
}

impl Style {
    /// The names and escaped values that spell a value. An absent value or an empty list has none.
    pub(super) fn write(
        self,
        name: &str,
        value: Node,
        escaping: Escaping,
    ) -> Result<Vec<(String, String)>, EncodeError> {
        let text = |value: Node| escaping.escape(&value.into_text()?);
        let one = |value: String| Ok(vec![(name.to_owned(), value)]);
        let each = |members: Vec<(String, Node)>, style: Self| {
            let written = members.into_iter().map(|(name, value)| style.write(&name, value, escaping));
            Ok(written.collect::<Result<Vec<_>, _>>()?.concat())
        };
        match (self, value) {
            (_, Node::Null) => Ok(Vec::new()),
            (Self::Json, value) => one(escaping.escape(&value.to_json()?)?),
            (Self::Prefixed(prefix, between), value) => {
                let (items, is_list) =
                    if let Node::List(items) = value { (items, true) } else { (vec![value], false) };
                let pieces = items.into_iter().map(text).collect::<Result<Vec<_>, _>>()?;
                if is_list && pieces.iter().any(|piece| piece.is_empty() || piece.contains(between)) {
                    return Err(EncodeError::custom(format_args!(
                        "an item cannot be empty or hold {between:?}"
                    )));
                }
                one(format!("{prefix}{}", pieces.join(between)))
            }
            (_, Node::List(items)) if items.is_empty() => Ok(Vec::new()),
            (Self::List(delimiter), Node::List(items)) => {
                one(escaping.join(&items.into_iter().map(text).collect::<Result<Vec<_>, _>>()?, delimiter)?)
            }
            (Self::Object(delimiter), Node::Object(members)) => {
                let pieces =
                    members.into_iter().flat_map(|(name, value)| [escaping.escape(&name), text(value)]);
                one(escaping.join(&pieces.collect::<Result<Vec<_>, _>>()?, delimiter)?)
            }
            (Self::Assignments, Node::Object(members)) => {
                let pieces = members.into_iter().map(|(name, value)| match name.contains('=') {
                    true => Err(EncodeError::custom("a property's name cannot hold '='")),
                    false => Ok(format!("{}={}", escaping.escape(&name)?, text(value)?)),
                });
                one(escaping.join(&pieces.collect::<Result<Vec<_>, _>>()?, ',')?)
            }
            (Self::Deep, Node::Object(members)) => {
                if members.iter().any(|(key, _)| key.is_empty() || key.contains(['[', ']'])) {
                    return Err(EncodeError::custom("a property's name cannot be empty or hold a bracket"));
                }
                each(
                    members.into_iter().map(|(key, value)| (format!("{name}[{key}]"), value)).collect(),
                    self,
                )
            }
            (Self::Deep, Node::List(items))
                if items.iter().any(|item| matches!(item, Node::Object(_) | Node::List(_))) =>
            {
                each(
                    items
                        .into_iter()
                        .enumerate()
                        .map(|(index, item)| (format!("{name}[{index}]"), item))
                        .collect(),
                    self,
                )
            }
            (Self::Properties(_) | Self::Remaining(_), Node::Object(members)) => {
                match members.iter().find(|(key, _)| !self.claims(name, key)) {
                    Some((key, _)) => {
                        Err(EncodeError::custom(format_args!("{key:?} is the name of another parameter")))
                    }
                    None => each(members, Self::Plain),
                }
            }
            (_, Node::List(items)) => {
                items.into_iter().map(|item| Ok((name.to_owned(), text(item)?))).collect()
            }
            (_, value) => one(text(value)?),
        }
    }

    /// Whether a pair whose name is `given` belongs to the value called `name`.
    pub(super) fn claims(self, name: &str, given: &str) -> bool {
        let is_within = |name: &str| {
            given.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
        };
        match self {
            Self::Deep => is_within(name),
            Self::Properties(names) => names.contains(&given),
            Self::Remaining(others) => !others.iter().any(|other| is_within(other)),
            _ => given == name,
        }
    }

    /// The value that these pairs give for `name`, if they give one.
    pub(super) fn read(
        self,
        name: &str,
        pairs: &[(String, &str)],
        escaping: Escaping,
        depth: usize,
    ) -> Result<Option<Field>, DecodeError> {
        let own: Vec<_> = pairs.iter().filter(|(given, _)| self.claims(name, given)).collect();
        if own.is_empty() {
            return Ok(None);
        }
        let whole = |raw| escaping.unescape(raw).map(Field::Text);
        let repeated =
            || own.iter().map(|(_, raw)| whole(raw)).collect::<Result<_, _>>().map(Field::Repeated);
        let pieces = |delimiter| {
            let split = own.iter().map(|(_, raw)| escaping.split(raw, delimiter));
            at_most(split.flat_map(|pieces| match pieces {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error)],
            }))
        };
        let unpaired = || DecodeError::new("a property has no value");
        let mut object = BTreeMap::new();
        match self {
            Self::Plain => return repeated().map(Some),
            Self::Json => return Ok(Some(Field::Json(repeated()?.into_text()?))),
            Self::List(delimiter) => {
                return Ok(Some(Field::Repeated(pieces(delimiter)?.into_iter().map(Field::Text).collect())));
            }
            Self::Prefixed(prefix, between) => {
                let rest = own[0].1.strip_prefix(prefix);
                let rest =
                    rest.ok_or_else(|| DecodeError::new(format_args!("it must start with {prefix:?}")))?;
                let values = match between {
                    "" => vec![whole(rest)?],
                    _ => at_most(rest.split_terminator(between).map(whole))?,
                };
                return Ok(Some(Field::Repeated(values)));
            }
            Self::Object(delimiter) => {
                let mut pieces = pieces(delimiter)?.into_iter();
                while let Some(key) = pieces.next() {
                    Field::append(&mut object, key, Field::Text(pieces.next().ok_or_else(unpaired)?))?;
                }
            }
            Self::Assignments => {
                for piece in pieces(',')? {
                    let (key, value) = piece.split_once('=').ok_or_else(unpaired)?;
                    Field::append(&mut object, key.to_owned(), Field::Text(value.to_owned()))?;
                }
            }
            Self::Deep if own.iter().all(|(given, _)| given.trim_end_matches("[]") == name) => {
                return repeated().map(Some);
            }
            Self::Deep => {
                for (given, raw) in &own {
                    insert_deep(&mut object, &given[name.len()..], whole(raw)?, depth)?;
                }
            }
            Self::Properties(_) | Self::Remaining(_) => {
                for (given, raw) in &own {
                    Field::append(&mut object, given.clone(), whole(raw)?)?;
                }
            }
        }
        Ok(Some(Field::Object(object)))
    }
}

/// Puts a value at a path such as `[size][max]`. A final `[]` only marks a list.
fn insert_deep(
    mut object: &mut BTreeMap<String, Field>,
    path: &str,
    value: Field,
    depth: usize,
) -> Result<(), DecodeError> {
    let malformed = || DecodeError::new("expected a property's name in brackets after it");
    let inside =
        path.strip_suffix("[]").unwrap_or(path).strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let mut keys: Vec<_> = inside.ok_or_else(malformed)?.split("][").take(depth.saturating_add(1)).collect();
    if keys.len() > depth {
        return Err(DecodeError::too_deep(depth));
    }
    let last = keys.pop().unwrap_or_default();
    for key in keys {
        object = match object.entry(key.to_owned()).or_insert(Field::Object(BTreeMap::new())) {
            Field::Object(inner) => inner,
            _ => return Err(malformed().within(key)),
        };
    }
    Field::append(object, last.to_owned(), value)
}
