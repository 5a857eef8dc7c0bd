//! Reads an operation's responses: its successes and its faults.

use serde_json::{Value, json};

use super::content::{self, Chosen};
use super::{Fault, Operation, Reader, Replies, Success, not_null};
use crate::error::Result;
use crate::names::{self, Scope};
use crate::rest::document::step;
use crate::rest::media::{JSON, Media};
use crate::rest::schema::{self, Shape};
use crate::rest::travel::Travel;

/// The lowest and highest status of a key such as `404` or `4XX`.
fn statuses(key: &str) -> Option<(u16, u16)> {
    let (low, high) = match key.to_ascii_uppercase().strip_suffix("XX") {
        Some(hundreds) => {
            hundreds.parse::<u8>().ok().map(|n| (u16::from(n) * 100, u16::from(n) * 100 + 99))?
        }
        None => key.parse().ok().map(|code| (code, code))?,
    };
    (100..1000).contains(&low).then_some((low, high))
}

/// What the responses that have been read come to.
#[derive(Default)]
struct Gathered {
    successes: Vec<Success>,
    accept: Vec<String>,
    /// Whether the runtime's short way of reading a JSON reply would lose `[]` or `null`, if it may be absent.
    can_be_list: bool,
    can_be_null: bool,
}

impl<'r> Reader<'r, '_> {
    pub(super) fn responses(&mut self, operation: &mut Operation, responses: &'r Value) {
        self.schemas.travel = Travel::REPLY;
        let mut all = Vec::new();
        for (key, response) in responses.as_object().into_iter().flatten() {
            match statuses(key) {
                Some(statuses) => all.push((statuses, key.as_str(), response)),
                None if key == "default" || key.starts_with("x-") => {}
                None => self.problems.push(self.error(format!("the response `{key}` is not a status"))),
            }
        }
        all.sort_by_key(|((low, high), ..)| (high - low, *low));
        let has_success = all.iter().any(|((low, _), ..)| (200..300).contains(low));
        let other = if has_success { (300, 599) } else { (200, 200) };
        all.extend(responses.get("default").map(|response| (other, "default", response)));

        let (mut variants, mut gathered) = (Scope::reserving(&["Refused"]), Gathered::default());
        for (statuses, key, response) in all.into_iter().filter(|((low, _), ..)| *low >= 200) {
            self.at(format!("{}/responses/{}", self.place, step(key)), |reader| {
                match reader.resolve(response)? {
                    response if statuses.0 >= 300 => {
                        reader.faults(operation, statuses, response, &mut variants)
                    }
                    response => reader.success(operation, statuses, response, &mut gathered),
                }
            });
        }
        if operation.reply.is_none() {
            operation.empty_status.get_or_insert(204);
        }
        let Gathered { successes, mut accept, can_be_list, can_be_null } = gathered;
        let mut bodies = successes.iter().filter_map(|success| success.body.as_ref());
        let needs_care =
            self.settings.is_lossless() && (can_be_null || (can_be_list && operation.empty_status.is_some()));
        operation.replies = match bodies.next() {
            Some(first) if bodies.any(|other| other != first) => Replies::Several(successes),
            Some((media, _)) if needs_care || !media.is_plain_json() => Replies::One(media.clone()),
            _ => Replies::Plain,
        };
        if accept.iter().any(|name| name != JSON) {
            if !accept.iter().any(|name| name == JSON)
                && operation.faults.iter().any(|f| f.slot.is_some() && f.media.is_none())
            {
                accept.push(format!("{JSON};q=0.5"));
            }
            operation.accept = Some(accept.join(", "));
        }
    }

    fn success(
        &mut self,
        operation: &mut Operation,
        (status, high): (u16, u16),
        response: &Value,
        gathered: &mut Gathered,
    ) -> Result<()> {
        let offers = content::offers(response);
        let is_lossless = self.settings.is_lossless();
        let mut chosen = self.choose(operation, &offers)?;
        if let Some(Chosen { schema: None, .. }) = chosen {
            // Nothing says that there is a body, or that there is none.
            operation.empty_status.get_or_insert(status);
            chosen = match content::json_offer(&offers) {
                _ if !is_lossless => None,
                Some(("*/*", _)) => Some(content::bytes(&offers)),
                _ => chosen,
            };
        }
        let has_body = status != 204 && !(is_lossless && operation.method == "HEAD");
        let mut body = None;
        if let Some(Chosen { media, schema, accept }) = chosen.filter(|_| has_body) {
            let schema = schema.unwrap_or(json!({}));
            let flat = self.flatten(&schema)?;
            gathered.can_be_list |= matches!(flat.shape(), Shape::List | Shape::Any | Shape::Union);
            gathered.can_be_null |= flat.get("nullable") == true;
            let suffix = if operation.reply.is_some() { status.to_string() } else { String::new() };
            let slot = self.slot(&schema, &format!("{}Reply{suffix}", operation.name))?;
            operation.reply.get_or_insert((status, slot));
            for name in accept {
                if !gathered.accept.contains(&name) {
                    gathered.accept.push(name);
                }
            }
            body = Some((media, slot));
        } else {
            operation.empty_status.get_or_insert(status);
        }
        let doc = schema::description(&response["description"]);
        gathered.successes.push(Success { status: (status == high).then_some(status), doc, body });
        Ok(())
    }

    /// Adds a fault for each schema that this status can carry.
    fn faults(
        &mut self,
        operation: &mut Operation,
        statuses: (u16, u16),
        response: &Value,
        variants: &mut Scope,
    ) -> Result<()> {
        let (media, schema) = match self.choose(operation, &content::offers(response))? {
            None => (None, None),
            Some(Chosen { media: Media::Json(_), schema, .. }) => (None, schema),
            // A fault is for reading, so its bytes are taken as text.
            Some(Chosen { media: Media::Bytes(name), .. }) => {
                (Some(Media::Text(name)), Some(json!({"type": "string"})))
            }
            Some(Chosen { media, schema, .. }) => (Some(media), schema),
        };
        let choices =
            schema.as_ref().and_then(|schema| schema.get("anyOf").or(schema.get("oneOf"))?.as_array());
        let schemas = match choices.filter(|choices| choices.iter().all(|c| schema::component(c).is_some())) {
            Some(choices) => choices.iter().cloned().map(Some).collect(),
            None => vec![schema.clone()],
        };
        let has_rivals = schemas.len() > 1 && self.settings.is_lossless();
        let label = match statuses {
            (low, high) if low == high => low.to_string(),
            (low, high) if high - low < 100 => format!("{}xx", low / 100),
            _ => "Other".to_owned(),
        };
        for choice in &schemas {
            let component = choice.as_ref().and_then(schema::component);
            if component.is_some() && component == self.settings.refusal_schema.as_deref() {
                continue;
            }
            let name = component.map_or_else(|| format!("Status{label}"), str::to_owned);
            let hint = format!("{}Error{label}", operation.name);
            let stem = names::pascal(&name).replace('_', "Value");
            let slot = choice.as_ref().map(|choice| self.slot(&not_null(choice), &hint)).transpose()?;
            let tag = match (&schema, choice) {
                (Some(union), Some(choice)) if has_rivals => self.tag(union, choice, &name)?,
                _ => None,
            };
            operation.faults.push(Fault {
                variant: variants.claim_first(&[stem.clone(), format!("{stem}{label}")]),
                doc: format!("{label}: {}", response["description"].as_str().unwrap_or_default()),
                text: component.and_then(|name| self.schemas.text_property(name)),
                media: media.clone(),
                name,
                statuses,
                slot,
                has_rivals,
                tag,
            });
        }
        Ok(())
    }

    /// The discriminator's property and its values for the choice called `name`. The union has the
    /// discriminator, or else the choice inherits it.
    fn tag(&self, union: &Value, choice: &Value, name: &str) -> Result<Option<(String, Vec<String>)>> {
        let flat = self.flatten(choice)?;
        let discriminator = union.get("discriminator").unwrap_or(flat.get("discriminator"));
        let mapping = discriminator["mapping"].as_object().into_iter().flatten();
        let mapped = mapping
            .filter(|(_, target)| target.as_str().and_then(|target| target.rsplit('/').next()) == Some(name));
        let mut values: Vec<_> = mapped.map(|(value, _)| value.clone()).collect();
        if values.is_empty() {
            values.push(name.to_owned());
        }
        Ok(discriminator["propertyName"].as_str().map(|property| (property.to_owned(), values)))
    }
}
