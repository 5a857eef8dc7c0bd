use std::fmt;

/// XML that is malformed or not what the schema describes, or a value that XML cannot hold.
///
/// Its text names the element and the cause.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Eq)]
struct Details {
    message: String,
    /// The depth of the element, when its only fault is that it is blank.
    blank_at: Option<usize>,
}

impl Error {
    #[cold]
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self(Box::new(Details { message: message.to_string(), blank_at: None }))
    }

    pub(super) fn blank(mut self, depth: usize) -> Self {
        self.0.blank_at = Some(depth);
        self
    }

    pub(super) fn is_blank(&self, depth: usize) -> bool {
        self.0.blank_at == Some(depth)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Error").field(&self.0.message).finish()
    }
}

impl std::error::Error for Error {}

/// A sender's text for a message: in quotes, short, and on one line.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(120) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
