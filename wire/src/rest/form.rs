//! Request bodies that are forms: `application/x-www-form-urlencoded` and `multipart/form-data`.

#[cfg(feature = "server")]
use std::collections::BTreeMap;

use serde::ser::Error;

#[cfg(feature = "server")]
use super::DecodeError;
#[cfg(feature = "server")]
use super::codec::Field;
use super::codec::Node;
use super::style::Escaping;
use super::{Blob, EncodeError, Style, encode_segment};

/// The fields of a form that are not optional and [`Style::Plain`]: each one's name, its style, and
/// whether it is required. An empty list is not on the wire, so a required one that is absent is empty.
pub type FormFields = &'static [(&'static str, Style, bool)];

fn styled(
    form: Node,
    fields: FormFields,
) -> Result<impl Iterator<Item = (String, Style, Node)>, EncodeError> {
    let Node::Object(members) = form else { return Err(EncodeError::custom("a form must be an object")) };
    Ok(members.into_iter().map(move |(name, value)| {
        let style =
            fields.iter().find(|(known, ..)| *known == name).map_or(Style::Plain, |(_, style, _)| *style);
        (name, style, value)
    }))
}

fn write(
    name: &str,
    style: Style,
    value: Node,
    escaping: Escaping,
) -> Result<Vec<(String, String)>, EncodeError> {
    style.write(name, value, escaping).map_err(|error| EncodeError::custom(format_args!("{name}: {error}")))
}

pub(super) fn write_urlencoded(form: Node, fields: FormFields) -> Result<Vec<u8>, EncodeError> {
    let mut pairs = Vec::new();
    for (name, style, value) in styled(form, fields)? {
        let written = write(&name, style, value, Escaping::Form)?;
        pairs.extend(written.iter().map(|(name, value)| format!("{}={value}", encode_segment(name))));
    }
    Ok(pairs.join("&").into_bytes())
}

/// The named parts of a multipart form.
pub(super) fn write_parts(form: Node, fields: FormFields) -> Result<Vec<(String, Blob)>, EncodeError> {
    let json = |value: &Node| value.to_json().map(|text| Blob::new(text).with_media_type("application/json"));
    let mut parts = Vec::new();
    for (name, style, value) in styled(form, fields)? {
        let items = match (style, value) {
            (_, Node::Null) => continue,
            (Style::Plain, Node::List(items)) if !items.iter().any(|item| matches!(item, Node::List(_))) => {
                items
            }
            (Style::Plain, value) => vec![value],
            (Style::Json, value) => {
                parts.push((name, json(&value)?));
                continue;
            }
            (_, value) => {
                let written = write(&name, style, value, Escaping::None)?;
                parts.extend(written.into_iter().map(|(name, text)| (name, Blob::new(text))));
                continue;
            }
        };
        for item in items {
            let part = match item {
                // Many servers take a part for a file only if it has a file name.
                Node::Blob(file) => Blob {
                    media_type: file.media_type.or_else(|| Some("application/octet-stream".to_owned())),
                    file_name: file.file_name.or_else(|| Some(name.clone())),
                    bytes: file.bytes,
                },
                Node::List(_) | Node::Object(_) => json(&item)?,
                scalar => Blob::new(scalar.into_text()?),
            };
            parts.push((name.clone(), part));
        }
    }
    Ok(parts)
}

#[cfg(feature = "server")]
pub(super) fn read_urlencoded(text: &str, fields: FormFields, depth: usize) -> Result<Field, DecodeError> {
    let (styled, plain): (Vec<_>, Vec<_>) =
        super::style::pairs(text)?.into_iter().partition(|(name, _)| has_style(name, fields));
    let mut form = BTreeMap::new();
    for (name, raw) in plain {
        let text = Escaping::Form.unescape(raw).map_err(|error| error.within(&name))?;
        Field::append(&mut form, name, Field::Text(text))?;
    }
    add_styled(form, &styled, Escaping::Form, fields, depth)
}

#[cfg(feature = "server")]
pub(super) fn read_parts(
    parts: Vec<(String, Blob)>,
    fields: FormFields,
    depth: usize,
) -> Result<Field, DecodeError> {
    let (mut form, mut styled) = (BTreeMap::new(), Vec::new());
    for (name, part) in parts {
        if has_style(&name, fields) {
            styled.push((Field::Part(part).into_text().map_err(|error| error.within(&name))?, name));
        } else {
            Field::append(&mut form, name, Field::Part(part))?;
        }
    }
    let styled: Vec<_> = styled.iter().map(|(text, name)| (name.clone(), text.as_str())).collect();
    add_styled(form, &styled, Escaping::None, fields, depth)
}

#[cfg(feature = "server")]
fn has_style(given: &str, fields: FormFields) -> bool {
    fields.iter().any(|(name, style, _)| *style != Style::Plain && style.claims(name, given))
}

#[cfg(feature = "server")]
fn add_styled(
    mut form: BTreeMap<String, Field>,
    pairs: &[(String, &str)],
    escaping: Escaping,
    fields: FormFields,
    depth: usize,
) -> Result<Field, DecodeError> {
    for &(name, style, required) in fields {
        match style.read(name, pairs, escaping, depth).map_err(|error| error.within(name))? {
            Some(value) => _ = form.insert(name.to_owned(), value),
            None if required => _ = form.entry(name.to_owned()).or_insert(Field::Repeated(Vec::new())),
            None => {}
        }
    }
    Ok(Field::Object(form))
}
