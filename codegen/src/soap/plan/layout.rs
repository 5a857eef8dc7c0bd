//! Which types get the compact layout.
//!
//! In the inline layout a struct holds its children in its own bytes, present or not. Sizes then multiply
//! with each level of the schema, and can reach megabytes. In the compact layout each child struct is boxed,
//! so a type's size depends only on its own number of fields.
//!
//! The layout shows in the types of fields. Code written for inline types must keep compiling, so unless the
//! user asks, a type is compact only where an inline one overflows the stack.

use std::collections::BTreeSet;

use super::containment::inline;
use super::{Item, Member, Plan, Rust, Shape, reach};

/// A debug build keeps up to eight copies of a value on the stack while it reads one, and a thread has 2 MiB.
const LARGEST_TYPE: usize = 256 << 10;
/// A debug build also has room on the stack for every variant of an enum at once.
const LARGEST_SUM_OF_VARIANTS: usize = 1 << 20;

impl Plan {
    /// Runs after the boxes for recursion are placed.
    pub(super) fn choose_layout(&mut self, all_compact: bool) {
        let compact = if all_compact { (0..self.items.len()).collect() } else { self.needing_compact() };
        let is_boxed = |(at, item): (usize, &Item)| match &item.shape {
            Shape::Struct(fields) | Shape::Sequence(fields) => !fields.is_empty(),
            // A compact enum has boxed its variants already.
            Shape::Choice(_) | Shape::Derived { .. } => !compact.contains(&at),
            _ => false,
        };
        let is_boxed: Vec<bool> = self.items.iter().enumerate().map(is_boxed).collect();
        for at in compact {
            match &mut self.items[at].shape {
                Shape::Struct(members) | Shape::Sequence(members) | Shape::Choice(members) => {
                    members.iter_mut().for_each(|m| m.boxed = inline(m).is_some_and(|held| is_boxed[held]));
                }
                Shape::Derived { boxed, .. } => *boxed = true,
                _ => {}
            }
        }
    }

    /// The types of the documents that can hold a type that is too large. Those that another document uses too
    /// are left out, since that one works as it is.
    fn needing_compact(&self) -> BTreeSet<usize> {
        let mut sizes = Sizes { items: &self.items, known: vec![None; self.items.len()] };
        let too_large = (0..self.items.len()).filter(|at| sizes.is_too_large(*at));
        let affected = reach::holders_of(&self.items, too_large);
        let documents = self.elements.values().filter_map(|global| global.member.rust.item());
        let working = reach::held_by(&self.items, documents.filter(|at| !affected.contains(at)));
        &reach::held_by(&self.items, affected) - &working
    }
}

/// Estimates of `size_of` in the inline layout on a 64-bit target, without padding and enum tags.
struct Sizes<'a> {
    items: &'a [Item],
    known: Vec<Option<usize>>,
}

impl Sizes<'_> {
    fn is_too_large(&mut self, at: usize) -> bool {
        self.item(at) > LARGEST_TYPE || total(self.parts(at)) > LARGEST_SUM_OF_VARIANTS
    }

    fn item(&mut self, at: usize) -> usize {
        if let Some(size) = self.known[at] {
            return size;
        }
        let parts = self.parts(at);
        let size = match self.items[at].shape {
            Shape::Struct(_) | Shape::Sequence(_) => total(parts),
            _ => parts.into_iter().max().unwrap_or(1),
        };
        *self.known[at].insert(size)
    }

    /// The size of each field or variant.
    fn parts(&mut self, at: usize) -> Vec<usize> {
        match &self.items[at].shape {
            Shape::Struct(members) | Shape::Sequence(members) | Shape::Choice(members) => {
                members.iter().map(|member| self.member(member)).collect()
            }
            Shape::Derived { variants, .. } => variants.iter().map(|(_, at)| self.item(*at)).collect(),
            Shape::Union(members) => members.iter().map(|(_, rust)| self.rust(rust)).collect(),
            Shape::Alias(rust) => vec![self.rust(rust)],
            Shape::Enumeration(_) => Vec::new(),
        }
    }

    fn member(&mut self, member: &Member) -> usize {
        match member.max {
            1 if member.boxed => 8,
            1 => self.rust(&member.rust),
            _ => 24,
        }
    }

    fn rust(&mut self, rust: &Rust) -> usize {
        match rust {
            Rust::Item(at) => self.item(*at),
            Rust::Nillable(inner) => self.rust(inner).max(24),
            Rust::Lexical(inner) => self.rust(inner) + 24,
            Rust::Path("xsd::AnyType" | "xml::Fragment") => 96,
            Rust::Path("xml::Text" | "xml::QName") => 48,
            Rust::Path("bool" | "i8" | "u8" | "i16" | "u16") => 2,
            Rust::Path("i32" | "u32" | "f32" | "i64" | "u64" | "f64") => 8,
            Rust::Path(_) | Rust::List(_) => 24,
        }
    }
}

fn total(sizes: Vec<usize>) -> usize {
    sizes.into_iter().fold(0, usize::saturating_add)
}
