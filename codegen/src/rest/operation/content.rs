//! Chooses among the media types in which a body is offered, and gives the body a type.

use serde_json::{Value, json};

use super::parameter::is_scalar;
use super::{Operation, Reader};
use crate::error::Result;
use crate::rest::media::{JSON, Media};
use crate::rest::schema::BLOB;
use crate::rest::xml;

/// The media types of a body, each with its `schema` and `encoding`.
pub(super) type Offers<'a> = Vec<(&'a str, &'a Value)>;

/// The form in which a body travels.
pub(super) struct Chosen {
    pub(super) media: Media,
    /// `None` for JSON that the description gives no schema.
    pub(super) schema: Option<Value>,
    /// The media types that a client can read it from.
    pub(super) accept: Vec<String>,
}

pub(super) fn offers(holder: &Value) -> Offers<'_> {
    holder["content"].as_object().into_iter().flatten().map(|(name, media)| (name.as_str(), media)).collect()
}

/// A media type without its parameters.
pub(super) fn essence(media_type: &str) -> String {
    media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

pub(super) fn has_syntax(media_type: &str, syntax: &str) -> bool {
    essence(media_type).rsplit(['/', '+']).next() == Some(syntax)
}

pub(super) fn schema_of(media: &Value) -> Option<&Value> {
    media.get("schema").filter(|schema| !schema.is_null())
}

pub(super) fn json_offer<'a>(offers: &Offers<'a>) -> Option<(&'a str, &'a Value)> {
    offers.iter().copied().find(|(name, _)| has_syntax(name, "json") || *name == "*/*")
}

pub(super) fn blob() -> Value {
    json!({BLOB: true})
}

/// Bytes, which keep their media type.
pub(super) fn bytes(offers: &Offers<'_>) -> Chosen {
    let names = || offers.iter().map(|(name, _)| (*name).to_owned());
    let usual =
        names().find(|name| !name.contains('*')).unwrap_or_else(|| "application/octet-stream".to_owned());
    Chosen { media: Media::Bytes(usual), schema: Some(blob()), accept: names().collect() }
}

impl Reader<'_, '_> {
    /// JSON comes first, then XML, then text, and anything else is bytes. Forms are chosen elsewhere.
    pub(super) fn choose(&self, operation: &mut Operation, offers: &Offers<'_>) -> Result<Option<Chosen>> {
        if let Some((name, _)) =
            offers.iter().find(|(name, _)| !name.bytes().all(|b| (b' '..=b'~').contains(&b)))
        {
            return Err(self.error(format!("`{}` is no media type", name.escape_debug())));
        }
        let is_lossless = self.settings.is_lossless();
        let (json, xml) =
            (json_offer(offers), offers.iter().copied().find(|(name, _)| has_syntax(name, "xml")));
        let Some((name, media)) = json.or(xml).or(offers.first().copied()) else { return Ok(None) };
        let schema = schema_of(media);
        let flat = self.flatten(schema.unwrap_or(&json!({})))?;
        let chosen = |media: fn(String) -> Media, name: &str, schema: Option<&Value>| {
            Ok(Some(Chosen {
                media: media(name.to_owned()),
                schema: schema.cloned(),
                accept: vec![name.to_owned()],
            }))
        };
        if flat.is_binary() && (is_lossless || json.is_none()) {
            return Ok(Some(bytes(offers)));
        }
        if json.is_some() {
            // XML whose properties are looked for in the wrong place would be read as if it lacked them.
            operation.xml |= xml.is_some()
                && !(is_lossless
                    && schema.is_some_and(|schema| !xml::can_place(self.document, self.schemas, schema)));
            let is_usual =
                !is_lossless || name.contains('*') || offers.iter().any(|(name, _)| essence(name) == JSON);
            return chosen(Media::Json, if is_usual { JSON } else { name }, schema);
        }
        let text = json!({"type": "string"});
        if xml.is_some() && !name.contains('*') && !name.starts_with("image/") {
            let typed = schema.filter(|schema| xml::can_type(self.document, self.schemas, schema));
            return if typed.is_some() {
                chosen(Media::Xml, name, typed)
            } else {
                chosen(Media::Text, name, Some(&text))
            };
        }
        let is_text = name.starts_with("text/")
            || (is_scalar(flat.shape())
                && essence(name) != "application/octet-stream"
                && name.starts_with("application/"));
        match offers.len() == 1 && is_text && !name.contains('*') {
            true if is_scalar(flat.shape()) => {
                chosen(Media::Text, name, schema.map(super::not_null).as_ref())
            }
            true => chosen(Media::Text, name, Some(&text)),
            false => Ok(Some(bytes(offers))),
        }
    }
}
