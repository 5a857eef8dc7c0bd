//! WS-Addressing 1.0 headers.

use crate::xml::{Error, Namespace, Reader, Writer, trim};

pub(super) const WSA: &Namespace = &Namespace::new("wsa", "http://www.w3.org/2005/08/addressing");

/// The WS-Addressing headers of a request.
///
/// The reply always goes back on the same connection, whatever `ReplyTo` says.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Addressing {
    /// `Action`.
    pub action: Option<String>,
    /// `To`.
    pub to: Option<String>,
    /// `MessageID`.
    pub message_id: Option<String>,
    /// `RelatesTo`.
    pub relates_to: Option<String>,
}

impl Addressing {
    pub(super) fn read_header(&mut self, reader: &mut Reader<'_>) -> Result<(), Error> {
        let field = match reader.name().1 {
            "Action" => &mut self.action,
            "To" => &mut self.to,
            "MessageID" => &mut self.message_id,
            "RelatesTo" => &mut self.relates_to,
            _ => return reader.skip(),
        };
        reader.enter(None);
        *field = Some(trim(&reader.text()?).to_owned());
        reader.leave()
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        let Self { action, to, message_id, relates_to } = self;
        for (name, value) in
            [("Action", action), ("MessageID", message_id), ("RelatesTo", relates_to), ("To", to)]
        {
            writer.elements(WSA, name, value);
        }
    }
}

// An address can hold a secret.
impl std::fmt::Debug for Addressing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Addressing");
        fields.field("action", &self.action).field("message_id", &self.message_id).finish_non_exhaustive()
    }
}
