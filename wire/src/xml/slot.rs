//! Content models as tables, and the matching of children against them.

use super::reader::Unknown;
use super::{Content, Error, Name, Namespace, Reader, UNQUALIFIED};

/// The namespaces that a wildcard takes. The empty string is no namespace.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub enum Wildcard {
    Only(&'static [&'static str]),
    Except(&'static [&'static str]),
}

#[derive(Clone, Copy, Debug)]
enum Term {
    Element,
    Any(Wildcard),
    Sequence(&'static [Slot]),
    Choice(&'static [Slot]),
}

/// One place in a content model, or an attribute.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Slot {
    term: Term,
    pub(crate) name: Name,
    pub(crate) aliases: &'static [Name],
    min: usize,
    max: usize,
    nillable: bool,
    pub(super) collapse: bool,
    pub(super) default: Option<&'static str>,
    pub(super) fixed: bool,
}

impl Slot {
    const fn new(term: Term, name: Name) -> Self {
        Self {
            term,
            name,
            aliases: &[],
            min: 1,
            max: 1,
            nillable: false,
            collapse: false,
            default: None,
            fixed: false,
        }
    }

    pub const fn named(namespace: &'static Namespace, local: &'static str) -> Self {
        Self::new(Term::Element, namespace.name(local))
    }

    pub const fn any(wildcard: Wildcard) -> Self {
        Self::new(Term::Any(wildcard), UNQUALIFIED.name(""))
    }

    pub const fn sequence(slots: &'static [Slot]) -> Self {
        Self::new(Term::Sequence(slots), UNQUALIFIED.name(""))
    }

    pub const fn choice(slots: &'static [Slot]) -> Self {
        Self::new(Term::Choice(slots), UNQUALIFIED.name(""))
    }

    pub const fn optional(self) -> Self {
        self.occurs(0, 1)
    }

    pub const fn at_least(self, min: usize) -> Self {
        self.occurs(min, usize::MAX)
    }

    pub const fn occurs(self, min: usize, max: usize) -> Self {
        Self { min, max, ..self }
    }

    /// Other names that are read as this one.
    pub const fn or(self, aliases: &'static [Name]) -> Self {
        Self { aliases, ..self }
    }

    pub const fn nillable(self) -> Self {
        Self { nillable: true, ..self }
    }

    pub const fn collapsed(self) -> Self {
        Self { collapse: true, ..self }
    }

    /// The value of an empty element.
    pub const fn default(self, value: &'static str) -> Self {
        Self { default: Some(value), ..self }
    }

    pub const fn fixed(self, value: &'static str) -> Self {
        Self { fixed: true, ..self.default(value) }
    }

    /// Whether a child of this name can be the first in this slot.
    pub(crate) fn starts(&self, namespace: &str, local: &str, wildcards: bool) -> bool {
        match self.term {
            Term::Element => {
                self.name.is(namespace, local) || self.aliases.iter().any(|alias| alias.is(namespace, local))
            }
            Term::Any(Wildcard::Only(listed)) => wildcards && listed.contains(&namespace),
            Term::Any(Wildcard::Except(listed)) => wildcards && !listed.contains(&namespace),
            Term::Choice(slots) => slots.iter().any(|slot| slot.starts(namespace, local, wildcards)),
            Term::Sequence(slots) => {
                let reach = slots.iter().position(|slot| slot.min > 0).map_or(slots.len(), |at| at + 1);
                slots[..reach].iter().any(|slot| slot.starts(namespace, local, wildcards))
            }
        }
    }

    pub(super) fn list_names(&self, names: &mut Vec<Name>) {
        match self.term {
            Term::Element => names.push(self.name),
            Term::Any(_) => {}
            Term::Sequence(slots) | Term::Choice(slots) => {
                slots.iter().for_each(|slot| slot.list_names(names))
            }
        }
    }

    fn describe(&self) -> String {
        match self.term {
            Term::Element => self.name.local.to_owned(),
            Term::Any(_) => "a child element".to_owned(),
            Term::Sequence(slots) => slots
                .iter()
                .find(|slot| slot.min > 0)
                .or(slots.first())
                .map(Self::describe)
                .unwrap_or_default(),
            Term::Choice(slots) => slots.iter().map(Self::describe).collect::<Vec<_>>().join(" or "),
        }
    }
}

/// Where the values for one slot go.
#[doc(hidden)]
pub trait Sink {
    fn count(&self) -> usize;
    fn take(&mut self, reader: &mut Reader<'_>) -> Result<(), Error>;
}

impl<T: Content> Sink for Option<T> {
    fn count(&self) -> usize {
        usize::from(self.is_some())
    }

    fn take(&mut self, reader: &mut Reader<'_>) -> Result<(), Error> {
        T::read(reader).map(|value| *self = Some(value))
    }
}

impl<T: Content> Sink for Vec<T> {
    fn count(&self) -> usize {
        self.len()
    }

    fn take(&mut self, reader: &mut Reader<'_>) -> Result<(), Error> {
        // Most lists have one item, and `push` alone would make room for four.
        if self.is_empty() {
            self.reserve_exact(1);
        }
        T::read(reader).map(|value| self.push(value))
    }
}

impl Reader<'_> {
    /// Reads all the children of the current element, each slot's into its sink.
    pub fn children(&mut self, slots: &'static [Slot], sinks: &mut [&mut dyn Sink]) -> Result<(), Error> {
        self.fill(slots, sinks, false)
    }

    /// Reads one occurrence of a nested sequence.
    pub fn sequence(&mut self, slots: &'static [Slot], sinks: &mut [&mut dyn Sink]) -> Result<(), Error> {
        self.fill(slots, sinks, true)
    }

    fn fill(
        &mut self,
        slots: &'static [Slot],
        sinks: &mut [&mut dyn Sink],
        nested: bool,
    ) -> Result<(), Error> {
        let mut cursor = 0;
        while self.peek()? {
            let (namespace, local) = self.name();
            let starts = |at: usize, wildcards| slots[at].starts(namespace, local, wildcards);
            let takes = |at: usize, wildcards| sinks[at].count() < slots[at].max && starts(at, wildcards);
            let wanting = |at: &usize| sinks[*at].count() < slots[*at].min;
            let in_order = (cursor..slots.len()).find(|at| takes(*at, true) || wanting(at));
            let at = match in_order.filter(|at| takes(*at, true)) {
                Some(at) => {
                    cursor = at;
                    at
                }
                None if nested && !(0..slots.len()).any(|at| wanting(&at)) => break,
                // `xs:all` has no order, and elsewhere a wrong order loses nothing.
                None => match [false, true].into_iter().find_map(|wildcards| {
                    let full = (0..slots.len()).find(|&at| starts(at, wildcards));
                    (0..slots.len()).find(|&at| takes(at, wildcards)).map(Ok).or(full.map(Err))
                }) {
                    Some(Ok(at)) => at,
                    Some(Err(full)) => {
                        let (what, max) = (slots[full].describe(), slots[full].max);
                        return Err(
                            self.error(format_args!("{what} comes too often; at most {max} may be given"))
                        );
                    }
                    None => {
                        self.unexpected_child(slots)?;
                        continue;
                    }
                },
            };
            self.take(&slots[at], sinks[at])?;
        }
        slots.iter().zip(sinks).try_for_each(|(slot, sink)| self.check_enough(slot, sink.count()))
    }

    fn check_enough(&self, slot: &Slot, count: usize) -> Result<(), Error> {
        let exact = self.unknown == Unknown::Refuse && matches!(slot.term, Term::Element | Term::Any(_));
        match count {
            _ if count >= slot.min => Ok(()),
            0 if slot.max == 1 || self.unknown == Unknown::Refuse => {
                Err(self.error(format_args!("{} is missing", slot.describe())))
            }
            _ if exact => {
                Err(self.error(format_args!("{} must come at least {} times", slot.describe(), slot.min)))
            }
            _ => Ok(()),
        }
    }

    fn take(&mut self, slot: &'static Slot, sink: &mut dyn Sink) -> Result<(), Error> {
        if !matches!(slot.term, Term::Element) {
            return sink.take(self);
        }
        self.enter(Some(slot));
        self.check_stack()?;
        // Clients write an absent value as a nil or empty element.
        let optional = slot.min == 0;
        if optional && !slot.nillable && self.is_nil() {
            return self.leave();
        }
        let depth = self.depth();
        match sink.take(self) {
            Err(error) if !(optional && error.is_blank(depth)) => Err(error),
            _ => self.leave(),
        }
    }

    /// The value of a slot that `children` has found to be filled.
    pub fn need<T>(&self, value: Option<T>) -> Result<T, Error> {
        value.ok_or_else(|| self.error("a required element is missing"))
    }

    /// Which branch of a choice the child ahead starts.
    pub fn branch(&self, slots: &[Slot]) -> usize {
        let (namespace, local) = self.name();
        let find = |wildcards| slots.iter().position(|slot| slot.starts(namespace, local, wildcards));
        find(false).or_else(|| find(true)).unwrap_or_default()
    }

    /// Reads the child ahead, which starts this slot.
    pub fn one<T: Content>(&mut self, slot: &'static Slot) -> Result<T, Error> {
        let mut value = None;
        self.take(slot, &mut value)?;
        self.need(value)
    }

    /// Reads the run of children that this slot takes.
    pub fn many<T: Content>(&mut self, slot: &'static Slot) -> Result<Vec<T>, Error> {
        let mut values = Vec::new();
        self.fill(std::slice::from_ref(slot), &mut [&mut values], true)?;
        Ok(values)
    }
}
