//! What follows from which types hold which: boxes for recursion, and `Default`.

use super::{Item, Member, Rust, Shape};

pub(super) fn resolve<'a>(items: &'a [Item], mut rust: &'a Rust) -> &'a Rust {
    while let Rust::Item(at) = rust
        && let Shape::Alias(target) = &items[*at].shape
    {
        rust = target;
    }
    rust
}

/// The item that a member holds in its own bytes, and not behind a `Vec`.
pub(super) fn inline(member: &Member) -> Option<usize> {
    let rust = if let Rust::Nillable(inner) = &member.rust { inner } else { &member.rust };
    if let (Rust::Item(at), 1) = (rust, member.max) { Some(*at) } else { None }
}

/// Boxes each member that leads back to its owner.
pub(super) fn box_cycles(items: &mut [Item]) {
    let held = |item: &Item| match &item.shape {
        Shape::Struct(members) | Shape::Sequence(members) | Shape::Choice(members) => {
            members.iter().filter_map(inline).collect()
        }
        Shape::Derived { variants, .. } => variants.iter().map(|(_, at)| *at).collect(),
        _ => Vec::new(),
    };
    let mut holders = vec![Vec::new(); items.len()];
    for (owner, item) in items.iter().enumerate() {
        held(item).into_iter().for_each(|at: usize| holders[at].push(owner));
    }
    for (owner, item) in items.iter_mut().enumerate() {
        let (Shape::Struct(members) | Shape::Sequence(members) | Shape::Choice(members)) = &mut item.shape
        else {
            continue;
        };
        let (mut leads_back, mut pending) = (vec![false; holders.len()], vec![owner]);
        while let Some(at) = pending.pop() {
            if !std::mem::replace(&mut leads_back[at], true) {
                pending.extend(&holders[at]);
            }
        }
        members.iter_mut().for_each(|member| member.boxed = inline(member).is_some_and(|at| leads_back[at]));
    }
}

/// Marks the structs whose every field has a default.
pub(super) fn find_defaults(items: &mut [Item]) {
    const WITHOUT: [&str; 6] =
        ["xml::Fragment", "xml::QName", "xsd::D", "xsd::G", "xsd::Time", "xml::Attribute"];
    loop {
        let has_default = |member: &Member| match resolve(items, &member.rust) {
            _ if member.min == 0 || member.max > 1 => true,
            Rust::Path(path) => *path == "xsd::Decimal" || !WITHOUT.iter().any(|stem| path.starts_with(stem)),
            Rust::Item(at) => items[*at].has_default,
            Rust::List(_) | Rust::Nillable(_) => true,
            Rust::Lexical(_) => false,
        };
        let gains = |at: &usize| match &items[*at].shape {
            Shape::Struct(fields) | Shape::Sequence(fields) => {
                !items[*at].has_default && fields.iter().all(has_default)
            }
            _ => false,
        };
        let found: Vec<usize> = (0..items.len()).filter(gains).collect();
        if found.is_empty() {
            return;
        }
        found.into_iter().for_each(|at| items[at].has_default = true);
    }
}
