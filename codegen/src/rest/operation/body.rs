//! Reads an operation's request body.

use serde_json::{Value, json};

use super::content::{self, Offers, essence};
use super::parameter::is_object;
use super::{Operation, Reader, RequestBody, not_null};
use crate::error::Result;
use crate::rest::media::{FormField, JSON, Media, Style};
use crate::rest::schema::{Flat, Shape};

const URLENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

impl<'r> Reader<'r, '_> {
    pub(super) fn body(&mut self, operation: &mut Operation, source: &'r Value) -> Result<()> {
        let source = self.resolve(source)?;
        let offers = content::offers(source);
        let mut forms = self.forms(&offers)?;
        let (mut media, mut schema) = if content::json_offer(&offers).is_none() && !forms.is_empty() {
            let (media, schema) = forms.remove(0);
            (vec![media], schema)
        } else {
            let chosen = self.choose(operation, &offers)?;
            let (media, schema) =
                chosen.map_or((Media::Json(JSON.into()), None), |chosen| (chosen.media, chosen.schema));
            (vec![media], schema.unwrap_or(json!({})))
        };
        // A server also reads any other form that has the same fields.
        let is_lossless = self.settings.is_lossless();
        media.extend(
            forms.into_iter().filter(|(_, other)| is_lossless && *other == schema).map(|(media, _)| media),
        );

        let flat = self.flatten(&schema)?;
        let shape = flat.shape();
        // An absent list is an empty one.
        let required = source["required"] == true || shape == Shape::List;
        // The short way of reading a body that may be absent or null takes `[]` for none.
        let can_be_list = is_lossless
            && (!required || flat.get("nullable") == true)
            && matches!(shape, Shape::Any | Shape::List | Shape::Union);
        if !required || !matches!(media[0], Media::Json(_)) {
            schema = not_null(&schema);
        }
        if matches!(&media[..], [only] if only.is_plain_json()) && !can_be_list {
            media.clear();
        }
        let misspellings: Vec<_> = (self.settings.misspellings.get(&operation.id).into_iter().flatten())
            .flat_map(|(meant, names)| names.iter().map(|name| (name.clone(), meant.clone())))
            .collect();
        if !misspellings.is_empty() && media.first().is_some_and(|media| !matches!(media, Media::Json(_))) {
            return Err(self.error("`misspellings` in rest.toml is only for a body that is offered as JSON"));
        }
        operation.body = Some(RequestBody {
            media,
            slot: self.slot(&schema, &format!("{}Body", operation.name))?,
            doc: source["description"].as_str().unwrap_or_default().to_owned(),
            required,
            list_property: self.settings.list_property.get(&operation.id).cloned(),
            misspellings,
        });
        Ok(())
    }

    /// Each form that is offered, with the schema of its Rust type. One that can hold files comes first.
    fn forms(&mut self, offers: &Offers<'_>) -> Result<Vec<(Media, Value)>> {
        // Beside JSON a form is only a second way in, so a problem with it need not refuse the operation.
        let is_needed = content::json_offer(offers).is_none();
        let mut forms = Vec::new();
        for (name, offer) in
            offers.iter().filter(|(name, _)| [URLENCODED, MULTIPART].contains(&essence(name).as_str()))
        {
            match self.form(offer, essence(name) == MULTIPART) {
                Ok(form)
                    if Some(&form.1) != content::schema_of(offer)
                        && matches!(form.0, Media::Multipart(_)) =>
                {
                    forms.insert(0, form)
                }
                Ok(form) => forms.push(form),
                Err(problem) if is_needed => return Err(problem),
                Err(_) => {}
            }
        }
        Ok(forms)
    }

    fn form(&mut self, offer: &Value, is_multipart: bool) -> Result<(Media, Value)> {
        let mut schema = content::schema_of(offer).cloned().unwrap_or(json!({}));
        let flat = self.flatten(&schema)?;
        let (mut fields, mut with_files) = (Vec::new(), flat.0.clone());
        for (name, property) in flat.properties().filter(|_| flat.shape() == Shape::Struct) {
            let details = self.flatten(property)?;
            let encoding = &offer["encoding"][name];
            let files = if is_multipart { self.files(&details, encoding)? } else { None };
            let is_json =
                encoding["contentType"].as_str().is_some_and(|label| content::has_syntax(label, "json"));
            let style = match files {
                Some(mut files) => {
                    files["description"] = details.get("description").clone();
                    with_files["properties"][name] = files;
                    Style::Plain
                }
                None if encoding.get("style").or(encoding.get("explode")).is_some() => {
                    self.style(name, encoding, &details, true)?
                }
                None if is_json || (details.shape() == Shape::Any && is_object(&details)) => Style::Json,
                None => Style::Plain,
            };
            let can_vanish = details.shape() == Shape::List || (is_object(&details) && style != Style::Plain);
            let is_required =
                flat.requires(name) && details.get("readOnly") != true && can_vanish && style != Style::Json;
            fields.push(FormField { name: name.clone(), style, is_required });
        }
        self.share_names(fields.iter_mut().map(|field| (field.name.as_str(), Some(&mut field.style))));
        fields.retain(|field| field.is_required || field.style != Style::Plain);

        let anything = if is_multipart { content::blob() } else { json!({"type": "string"}) };
        match flat.shape() {
            Shape::Struct if with_files != flat.0 => schema = with_files.into(),
            Shape::Struct => {}
            Shape::Map => {
                let values = self.flatten(flat.get("additionalProperties"))?;
                if let Some(files) = self.files(&values, &Value::Null)?.filter(|_| is_multipart) {
                    schema = json!({"type": "object", "additionalProperties": files});
                }
            }
            Shape::Any | Shape::Union => schema = json!({"type": "object", "additionalProperties": anything}),
            _ => return Err(self.error("the schema of a form must be an object")),
        }
        Ok((if is_multipart { Media::Multipart(fields) } else { Media::Form(fields) }, schema))
    }

    /// The schema of a part's Rust type, if the part is a file or a list of files.
    fn files(&self, flat: &Flat, encoding: &Value) -> Result<Option<Value>> {
        let label = encoding["contentType"].as_str().unwrap_or_default();
        // OpenAPI 3.1 marks a file by giving it no type.
        let is_untyped = |flat: &Flat| {
            flat.shape() == Shape::Any && flat.get("type").is_null() && !content::has_syntax(label, "json")
        };
        let is_file = |flat: &Flat| flat.is_binary() || is_untyped(flat);
        Ok(match flat.0.get("items").filter(|_| flat.shape() == Shape::List) {
            Some(items) => {
                is_file(&self.flatten(items)?).then(|| json!({"type": "array", "items": content::blob()}))
            }
            None => is_file(flat).then(content::blob),
        })
    }
}
