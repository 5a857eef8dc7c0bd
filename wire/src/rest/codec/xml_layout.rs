//! Where a struct's properties stand in XML, when its schema has `xml` keys.
//!
//! serde hands a format nothing of a struct but its name and its fields' names, so the generator writes
//! the layout into the name, which JSON ignores. In `Pump;=pump;id=@id;tags=tags/tag;kind=type`, the schema
//! `Pump` is the element `pump`, with `id` as an attribute, `tags` as `tag` elements inside one `tags`,
//! and `kind` as the element `type`. Any other property is an element of its own name.

#[derive(Clone, Copy, Default)]
pub(super) struct Layout(pub(super) &'static str);

#[derive(Clone, Copy)]
pub(super) enum Position {
    Attribute(&'static str),
    Element(&'static str),
    /// A list's own element, and that of each item.
    Wrapped(&'static str, &'static str),
}

impl Layout {
    /// The struct's element, where it is not some property's value.
    pub(super) fn element(self) -> &'static str {
        let mut pieces = self.0.split(';');
        let schema = pieces.next().unwrap_or_default();
        pieces.next().and_then(|piece| piece.strip_prefix('=')).unwrap_or(schema)
    }

    /// Each property that is not an element of its own name.
    pub(super) fn moved(self) -> impl Iterator<Item = (&'static str, Position)> {
        let entries = self.0.split(';').skip(1).filter_map(|entry| entry.split_once('='));
        entries.filter(|(property, _)| !property.is_empty()).map(|(property, position)| {
            let position = match (position.strip_prefix('@'), position.split_once('/')) {
                (Some(attribute), _) => Position::Attribute(attribute),
                (None, Some((list, item))) => Position::Wrapped(list, item),
                (None, None) => Position::Element(position),
            };
            (property, position)
        })
    }
}
