//! The rules of compatibility: a request may come to take more, and a reply to hold less.

use std::collections::{BTreeMap, BTreeSet};

use super::Change;
use super::contract::{Contract, Field, Operation, Shape};

/// Each type takes every value of those before it in its row.
const WIDER: [&[&str]; 7] = [
    &["byte", "short", "int", "long", "integer", "decimal"],
    &[
        "unsignedByte",
        "unsignedShort",
        "unsignedInt",
        "unsignedLong",
        "nonNegativeInteger",
        "integer",
        "decimal",
    ],
    &["positiveInteger", "nonNegativeInteger", "integer", "decimal"],
    &["integer", "number"],
    &["float", "double"],
    &["NCName", "Name", "token", "normalizedString", "string"],
    &["anyURI", "string"],
];

#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Widens,
    Narrows,
    Harmless,
    Breaks,
}

struct Walk<'a> {
    old: &'a Contract,
    new: &'a Contract,
    changes: Vec<Change>,
    in_request: bool,
    /// The pairs of shapes already compared in this message.
    seen: BTreeSet<(usize, usize)>,
}

pub(super) fn contracts(old: &Contract, new: &Contract) -> Vec<Change> {
    let mut partners: Vec<Option<usize>> = vec![None; old.operations.len()];
    for key in 0..2 {
        for (at, operation) in old.operations.iter().enumerate() {
            let same = |other: &usize| {
                let key = (&operation.keys[key], &new.operations[*other].keys[key]);
                !key.0.is_empty() && key.0 == key.1 && !partners.contains(&Some(*other))
            };
            partners[at] = partners[at].or_else(|| (0..new.operations.len()).find(same));
        }
    }
    let mut walk = Walk { old, new, changes: Vec::new(), in_request: true, seen: BTreeSet::new() };
    for (operation, partner) in old.operations.iter().zip(&partners) {
        match partner {
            Some(at) => walk.operation(operation, &new.operations[*at]),
            None => walk.note(&operation.name, Effect::Breaks, "operation removed"),
        }
    }
    for (_, added) in new.operations.iter().enumerate().filter(|(at, _)| !partners.contains(&Some(*at))) {
        walk.note(&added.name, Effect::Harmless, "operation added");
    }
    walk.changes
}

fn occurs(field: &Field) -> String {
    match (field.min, field.max) {
        (1, 1) => "required".into(),
        (0, 1) => "optional".into(),
        (min, usize::MAX) => format!("{min} or more"),
        (min, max) => format!("{min} to {max}"),
    }
}

fn within(place: &str, field: &Field) -> String {
    match field.name.as_str() {
        "" => place.to_owned(),
        name => format!("{place} > {name}"),
    }
}

impl Walk<'_> {
    fn note(&mut self, place: &str, effect: Effect, what: impl Into<String>) {
        let breaking = effect == Effect::Breaks
            || effect == if self.in_request { Effect::Narrows } else { Effect::Widens };
        self.changes.push(Change { breaking, place: place.to_owned(), what: what.into() });
    }

    fn operation(&mut self, old: &Operation, new: &Operation) {
        if old.name != new.name && old.facts.get("route") == new.facts.get("route") {
            self.note(&old.name, Effect::Harmless, format!("renamed to {}", new.name));
        }
        self.facts(&old.name, &old.facts, &new.facts, Effect::Harmless);
        if let (Some(before), Some(after)) = (old.request, new.request) {
            (self.in_request, self.seen) = (true, BTreeSet::new());
            self.shape(&format!("{} request", old.name), before, after);
        }
        for (name, before) in &old.outcomes {
            (self.in_request, self.seen) = (false, BTreeSet::new());
            match new.outcomes.get(name) {
                Some(after) => self.shape(&format!("{} {name}", old.name), *before, *after),
                None => self.note(&old.name, Effect::Breaks, format!("{name} removed")),
            }
        }
        for name in new.outcomes.keys().filter(|name| !old.outcomes.contains_key(*name)) {
            self.note(&old.name, Effect::Harmless, format!("{name} added"));
        }
    }

    fn facts(
        &mut self,
        place: &str,
        old: &BTreeMap<String, String>,
        new: &BTreeMap<String, String>,
        added: Effect,
    ) {
        for name in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
            match (old.get(name), new.get(name)) {
                (Some(before), Some(after)) if before != after => {
                    self.note(place, Effect::Breaks, format!("{name} changed from {before:?} to {after:?}"));
                }
                (Some(before), None) => {
                    self.note(place, Effect::Breaks, format!("{name} {before:?} removed"))
                }
                (None, Some(after)) => self.note(place, added, format!("{name} {after:?} added")),
                _ => {}
            }
        }
    }

    fn shape(&mut self, place: &str, old: usize, new: usize) {
        if !self.seen.insert((old, new)) {
            return;
        }
        let (old, new) = (&self.old.shapes[old], &self.new.shapes[new]);
        if old.kind != new.kind {
            let takes = |wide: &str, narrow: &str| {
                wide.is_empty()
                    || WIDER
                        .iter()
                        .any(|row| row.iter().skip_while(|kind| **kind != narrow).any(|kind| *kind == wide))
            };
            let effect = match (takes(&new.kind, &old.kind), takes(&old.kind, &new.kind)) {
                (true, _) => Effect::Widens,
                (_, true) => Effect::Narrows,
                _ => Effect::Breaks,
            };
            let [before, after] =
                [old, new].map(|shape| if shape.kind.is_empty() { "anything" } else { &shape.kind });
            self.note(place, effect, format!("type changed from {before} to {after}"));
            if effect == Effect::Breaks || old.kind.is_empty() || new.kind.is_empty() {
                return;
            }
        }
        self.values(place, old, new);
        self.facets(place, old, new);
        self.order(place, old, new);
        self.fields(place, &old.fields, &new.fields, false);
        self.fields(place, &old.alternatives, &new.alternatives, true);
    }

    fn values(&mut self, place: &str, old: &Shape, new: &Shape) {
        let list = |values: &BTreeSet<String>| {
            values.iter().map(|value| format!("{value:?}")).collect::<Vec<_>>().join(", ")
        };
        match (old.values.is_empty(), new.values.is_empty()) {
            (true, false) => {
                self.note(place, Effect::Narrows, format!("values limited to {}", list(&new.values)))
            }
            (false, true) => {
                self.note(place, Effect::Widens, format!("values no longer limited to {}", list(&old.values)))
            }
            _ => {
                for value in old.values.difference(&new.values) {
                    self.note(place, Effect::Narrows, format!("enum value {value:?} removed"));
                }
                for value in new.values.difference(&old.values) {
                    self.note(place, Effect::Widens, format!("enum value {value:?} added"));
                }
            }
        }
    }

    fn facets(&mut self, place: &str, old: &Shape, new: &Shape) {
        for name in old.facets.keys().chain(new.facets.keys()).collect::<BTreeSet<_>>() {
            match (old.facets.get(name), new.facets.get(name)) {
                (Some(before), None) => {
                    self.note(place, Effect::Widens, format!("{name} {before:?} removed"))
                }
                (None, Some(after)) => self.note(place, Effect::Narrows, format!("{name} {after:?} added")),
                (Some(before), Some(after)) if before != after => {
                    let is_upper = name.starts_with("max") || name.ends_with("Digits");
                    let effect = match (before.parse::<f64>(), after.parse::<f64>()) {
                        (Ok(before), Ok(after)) if before == after => continue,
                        (Ok(before), Ok(after)) if is_upper || name.starts_with("min") => {
                            if (after > before) == is_upper { Effect::Widens } else { Effect::Narrows }
                        }
                        _ => Effect::Breaks,
                    };
                    self.note(place, effect, format!("{name} changed from {before:?} to {after:?}"));
                }
                _ => {}
            }
        }
    }

    fn order(&mut self, place: &str, old: &Shape, new: &Shape) {
        let shared = |own: &Shape, other: &Shape| {
            let children = own.fields.iter().filter(|field| !field.name.starts_with('@'));
            let shared =
                children.filter(|field| other.fields.iter().any(|partner| partner.name == field.name));
            shared.map(|field| field.name.clone()).collect::<Vec<_>>()
        };
        let (before, after) = (shared(old, new), shared(new, old));
        match (old.ordered, new.ordered) {
            (true, true) if before != after => {
                self.note(
                    place,
                    Effect::Breaks,
                    format!("order changed from {} to {}", before.join(", "), after.join(", ")),
                );
            }
            (true, false) if before.len() > 1 => self.note(place, Effect::Widens, "order no longer fixed"),
            (false, true) if before.len() > 1 => self.note(place, Effect::Narrows, "order now fixed"),
            _ => {}
        }
    }

    fn fields(&mut self, place: &str, old: &[Field], new: &[Field], are_alternatives: bool) {
        for before in old {
            let place = within(place, before);
            let Some(after) = new.iter().find(|after| after.name == before.name) else {
                // A client loses data that it reads even from an optional field.
                let effect = if are_alternatives && before.noun != "media type" {
                    Effect::Narrows
                } else {
                    Effect::Breaks
                };
                self.note(&place, effect, format!("{} removed", before.noun));
                continue;
            };
            let effect = match (
                after.min <= before.min && after.max >= before.max,
                after.min >= before.min && after.max <= before.max,
            ) {
                (true, true) => None,
                (true, false) => Some(Effect::Widens),
                (false, true) => Some(Effect::Narrows),
                (false, false) => Some(Effect::Breaks),
            };
            if let Some(effect) = effect {
                self.note(&place, effect, format!("changed from {} to {}", occurs(before), occurs(after)));
            }
            match (before.nullable, after.nullable) {
                (false, true) => self.note(&place, Effect::Widens, "can now be null"),
                (true, false) => self.note(&place, Effect::Narrows, "can no longer be null"),
                _ => {}
            }
            self.facts(&place, &before.facts, &after.facts, Effect::Narrows);
            self.shape(&place, before.shape, after.shape);
        }
        for added in new.iter().filter(|after| old.iter().all(|before| before.name != after.name)) {
            let (effect, need) = match (are_alternatives, added.min) {
                // A client gets only the media types that it asks for.
                (true, _) if added.noun == "media type" => (Effect::Harmless, ""),
                (true, _) => (Effect::Widens, ""),
                (false, 0) => (Effect::Harmless, "optional "),
                (false, _) => (Effect::Narrows, "required "),
            };
            self.note(&within(place, added), effect, format!("{need}{} added", added.noun));
        }
    }
}
