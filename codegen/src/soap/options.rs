//! What the user chose for the Rust types of XML schemas.

/// The builder's methods say what each option does.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Global elements, as `Name` or `{namespace}Name`. Without any, everything is generated.
    pub(crate) root_elements: Vec<String>,
    pub(crate) compact_types: bool,
    pub(crate) lenient_replies: bool,
}
