//! Which types a value can hold, at any depth.

use std::collections::BTreeSet;

use super::{Item, Rust, Shape};

impl Rust {
    /// The item that this type names, inside any wrappers.
    pub(super) fn item(&self) -> Option<usize> {
        match self {
            Self::Path(_) => None,
            Self::Item(at) => Some(*at),
            Self::List(inner) | Self::Nillable(inner) | Self::Lexical(inner) => inner.item(),
        }
    }
}

/// The items that this one names in its definition.
fn named_by(item: &Item) -> Vec<usize> {
    match &item.shape {
        Shape::Struct(members) | Shape::Sequence(members) | Shape::Choice(members) => {
            members.iter().filter_map(|member| member.rust.item()).collect()
        }
        Shape::Derived { variants, .. } => variants.iter().map(|(_, at)| *at).collect(),
        Shape::Union(members) => members.iter().filter_map(|(_, rust)| rust.item()).collect(),
        Shape::Alias(rust) => rust.item().into_iter().collect(),
        Shape::Enumeration(_) => Vec::new(),
    }
}

/// These items, and all that their values can hold.
pub(super) fn held_by(items: &[Item], starts: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    closure(starts, |at| named_by(&items[at]))
}

/// These items, and all whose values can hold one of them.
pub(super) fn holders_of(items: &[Item], starts: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    let mut holders = vec![Vec::new(); items.len()];
    for (holder, item) in items.iter().enumerate() {
        named_by(item).into_iter().for_each(|at| holders[at].push(holder));
    }
    closure(starts, |at| holders[at].clone())
}

fn closure(starts: impl IntoIterator<Item = usize>, next: impl Fn(usize) -> Vec<usize>) -> BTreeSet<usize> {
    let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(starts));
    while let Some(at) = pending.pop() {
        if seen.insert(at) {
            pending.extend(next(at));
        }
    }
    seen
}
