//! Reads an operation's parameters.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Count, Operation, Parameter, Place, Reader, content, not_null};
use crate::error::Result;
use crate::names::{self, Scope};
use crate::rest::media::Style;
use crate::rest::schema::{Flat, Member, Shape};
use crate::rest::travel::Travel;

pub(super) fn is_scalar(shape: Shape) -> bool {
    matches!(shape, Shape::String | Shape::Enum | Shape::Integer | Shape::Number | Shape::Boolean)
}

pub(super) fn is_object(flat: &Flat) -> bool {
    matches!(flat.shape(), Shape::Struct | Shape::Map)
        || (flat.shape() == Shape::Any && flat.get("type") == "object")
}

/// The name and the place of each parameter in a path, in order.
fn placeholders(path: &str) -> Vec<(&str, Place)> {
    let segments = path.split('/').skip(1).enumerate();
    let names = segments.flat_map(|(segment, text)| {
        text.split(['{', '}']).skip(1).step_by(2).map(move |name| (segment, name))
    });
    names.enumerate().map(|(position, (segment, name))| (name, Place::Path { segment, position })).collect()
}

/// Whether each parameter has its two braces, a name, and some text between it and the next.
fn is_well_formed(segment: &str) -> bool {
    let braces: String = segment.matches(['{', '}']).collect();
    braces.replace("{}", "").is_empty() && !segment.contains("{}") && !segment.contains("}{")
}

impl<'r> Reader<'r, '_> {
    pub(super) fn parameters(&mut self, operation: &mut Operation, shared: &'r Value, own: &'r Value) {
        if !operation.path.starts_with('/') {
            return self.problems.push(self.error("a path must start with /"));
        }
        if let Some(segment) = operation.path.split('/').find(|segment| !is_well_formed(segment)) {
            let rule = "must have each parameter's name in braces, and text between two parameters";
            return self.problems.push(self.error(format!("the segment `{segment}` {rule}")));
        }
        self.schemas.travel = Travel::REQUEST;
        let (path, problems) = (operation.path.clone(), self.problems.len());
        let in_path = placeholders(&path);
        let holders = [self.place.rsplit_once('/').unwrap_or_default().0.to_owned(), self.place.clone()];
        let mut by_place = BTreeMap::new();
        for (holder, list) in holders.iter().zip([shared, own]) {
            for (index, source) in list.as_array().into_iter().flatten().enumerate() {
                let pointer = format!("{holder}/parameters/{index}");
                // An operation's own parameter comes later, and replaces its path's.
                if let Some((key, source)) =
                    self.at(pointer.clone(), |reader| reader.identify(source, &in_path))
                {
                    by_place.insert(key, (source, pointer));
                }
            }
        }
        let is_declared = |wanted: &Place| by_place.keys().any(|(place, _)| place == wanted);
        if let Some((name, _)) =
            in_path.iter().find(|(_, place)| !is_declared(place)).filter(|_| self.problems.len() == problems)
        {
            self.problems
                .push(self.error(format!("no path parameter is declared for the segment `{{{name}}}`")));
        }

        let mut fields = Scope::reserving(&["body"]);
        for ((place, wire), (source, pointer)) in by_place {
            // OpenAPI says that these are described elsewhere.
            if place != Place::Header || !["accept", "authorization", "content-type"].contains(&wire.as_str())
            {
                let parameter =
                    self.at(pointer, |reader| reader.parameter(operation, place, wire, source, &mut fields));
                operation.parameters.extend(parameter);
            }
        }
        for place in [Place::Query, Place::Cookie] {
            let beside = operation.parameters.iter_mut().filter(|parameter| parameter.place == place);
            self.share_names(
                beside.map(|parameter| (parameter.member.wire.as_str(), parameter.style.as_mut())),
            );
        }
    }

    /// Tells an exploded object with unnamed properties which names belong to the values beside it.
    pub(super) fn share_names<'s>(&mut self, values: impl Iterator<Item = (&'s str, Option<&'s mut Style>)>) {
        let (mut taken, mut takers) = (Vec::new(), Vec::new());
        for (name, style) in values {
            match style {
                Some(Style::Remaining(others)) => takers.push((name, others)),
                Some(Style::Properties(names)) => taken.extend(names.iter().cloned()),
                _ => taken.push(name.to_owned()),
            }
        }
        match &mut takers[..] {
            [] => {}
            [(_, others)] => **others = taken,
            [(first, _), (second, _), ..] => self.problems.push(self.error(format!(
                "no request can tell the properties of `{first}` from those of `{second}`; give one the style deepObject"
            ))),
        }
    }

    fn identify(&self, source: &'r Value, in_path: &[(&str, Place)]) -> Result<((Place, String), &'r Value)> {
        let source = self.resolve(source)?;
        let name = source["name"].as_str().ok_or_else(|| self.error("a parameter must have a `name`"))?;
        let is_token =
            !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
        let key = match source["in"].as_str() {
            Some("path") => match in_path.iter().find(|(known, _)| *known == name) {
                Some((_, place)) => (*place, name.to_owned()),
                None => return Err(self.error(format!("the path parameter `{name}` is not in the path"))),
            },
            Some("query") => (Place::Query, name.to_owned()),
            Some("header") if is_token => (Place::Header, name.to_ascii_lowercase()),
            Some("header") => return Err(self.error(format!("`{name}` is no header name"))),
            Some("cookie") => (Place::Cookie, name.to_owned()),
            _ => {
                return Err(self
                    .error(format!("the parameter `{name}` must be `in` a path, query, header or cookie")));
            }
        };
        Ok((key, source))
    }

    fn parameter(
        &mut self,
        operation: &Operation,
        place: Place,
        wire: String,
        source: &Value,
        fields: &mut Scope,
    ) -> Result<Parameter> {
        let text = json!({"type": "string"});
        let mut count =
            if source["required"] == true || place < Place::Query { Count::One } else { Count::Optional };
        let mut schema = source.get("schema").unwrap_or(&text).clone();
        let mut style = Style::Plain;
        if let Some((media_type, media)) =
            source["content"].as_object().and_then(|content| content.iter().next())
        {
            if content::has_syntax(media_type, "json") {
                (schema, style) = (media.get("schema").cloned().unwrap_or(json!({})), Style::Json);
            }
        } else {
            let flat = self.flatten(&schema)?;
            let has_name = matches!(place, Place::Query | Place::Cookie);
            style = self.style(&wire, source, &flat, has_name)?;
            if flat.shape() == Shape::List {
                (count, schema) = (Count::Many, flat.0.get("items").unwrap_or(&text).clone());
            }
            let one = self.flatten(&schema)?;
            match one.shape() {
                // Text on the wire does not say which of several types it is.
                Shape::Any if is_object(&one) && count != Count::Many => {
                    schema = json!({"type": "object", "additionalProperties": text})
                }
                Shape::Any | Shape::Union => schema = text,
                shape if !is_scalar(shape) && matches!(style, Style::List(_) | Style::Prefixed(..)) => {
                    return Err(self.error(format!(
                        "the items of the parameter `{wire}` are lists or objects, which only `content` can describe"
                    )));
                }
                _ => {}
            }
        }
        let flat = self.flatten(&schema)?;
        let is_whole = match place {
            Place::Path { segment, .. } => {
                operation.path.split('/').nth(segment + 1) == Some(&format!("{{{wire}}}"))
            }
            place => place != Place::Cookie,
        };
        let style =
            Some(style).filter(|style| !(*style == Style::Plain && is_whole && is_scalar(flat.shape())));
        let slot = self.slot(&not_null(&schema), &format!("{}{}", operation.name, names::pascal(&wire)))?;
        let member = Member {
            rust: fields.claim(&names::snake(&wire)),
            doc: source["description"].as_str().unwrap_or_default().to_owned(),
            secret: self.schemas.is_secret(&wire, &flat),
            wire,
        };
        Ok(Parameter { member, place, count, style, slot })
    }

    /// The style that the `style` and `explode` of `source` give a value. In a path or a header the value
    /// has no name that it could repeat.
    pub(super) fn style(&self, name: &str, source: &Value, flat: &Flat, has_name: bool) -> Result<Style> {
        let style = source["style"].as_str().unwrap_or(if has_name { "form" } else { "simple" });
        let explodes = source["explode"].as_bool().unwrap_or(style == "form");
        let delimiter = match style {
            "form" | "simple" => ',',
            "spaceDelimited" => ' ',
            "tabDelimited" => '\t',
            "pipeDelimited" => '|',
            "deepObject" if has_name && (is_object(flat) || flat.shape() == Shape::List) => {
                return Ok(Style::Deep);
            }
            "deepObject" if has_name => return Ok(Style::Plain),
            "label" | "matrix" if source["in"] == "path" && !is_object(flat) => {
                let prefix = if style == "label" { ".".to_owned() } else { format!(";{name}=") };
                let between = match flat.shape() {
                    Shape::List if explodes => &prefix,
                    Shape::List => ",",
                    _ => "",
                };
                return Ok(Style::Prefixed(prefix.clone(), between.to_owned()));
            }
            _ => {
                return Err(
                    self.error(format!("`{name}` has the style `{style}`, which is not supported here"))
                );
            }
        };
        let names_all =
            flat.shape() == Shape::Struct && flat.others().is_none() && !self.schemas.is_open(flat, "");
        Ok(match flat.shape() {
            Shape::List if explodes && has_name => Style::Plain,
            Shape::List => Style::List(delimiter),
            _ if !is_object(flat) => Style::Plain,
            _ if !explodes => Style::Object(delimiter),
            _ if !has_name => Style::Assignments,
            _ if names_all => Style::Properties(flat.properties().map(|(name, _)| name.clone()).collect()),
            _ => Style::Remaining(Vec::new()),
        })
    }
}
