//! Names and identifiers. All of them compare exactly, and are cheap to clone.

use std::{borrow::Borrow, fmt, str::FromStr, sync::Arc};

use crate::Fault;

/// Whether XML 1.0 can hold every character of `text`.
pub fn is_xml_text(text: &str) -> bool {
    // Bytes are quicker to scan than characters, and the only illegal ones beyond ASCII start with 0xEF.
    let suspect = |byte: u8| (byte < 0x20 && !matches!(byte, b'\t' | b'\n' | b'\r')) | (byte == 0xEF);
    !text.bytes().fold(false, |found, byte| found | suspect(byte))
        || text.chars().all(|c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..))
}

fn check_name(field: &str, text: &str) -> Result<(), Fault> {
    if text.trim().is_empty() {
        return Err(Fault::parameter(format!("{field} is blank")));
    }
    match text.chars().find(|&c| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}')) {
        Some(c) => Err(Fault::parameter(format!(
            "{field} holds the control character U+{:04X}; remove it",
            c as u32
        ))),
        None => Ok(()),
    }
}

/// These travel as one segment of a URL, where `.` and `..` would be resolved away.
fn check_segment(field: &str, text: &str) -> Result<(), Fault> {
    if matches!(text, "." | "..") {
        return Err(Fault::parameter(format!("{field} cannot be {text:?}, which no URL can carry")));
    }
    check_name(field, text)
}

macro_rules! name {
    ($(#[$doc:meta])* $name:ident, $field:literal, $check:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(Arc<str>);

        impl $name {
            /// Checks `text`, which must not be blank or hold a control character.
            pub fn new(text: impl AsRef<str>) -> Result<Self, Fault> {
                let text = text.as_ref();
                $check($field, text)?;
                Ok(Self(text.into()))
            }

            /// The text, exactly as it was given.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl FromStr for $name {
            type Err = Fault;

            fn from_str(text: &str) -> Result<Self, Fault> {
                Self::new(text)
            }
        }

        impl PartialEq<str> for $name {
            fn eq(&self, other: &str) -> bool {
                *self.0 == *other
            }
        }

        impl PartialEq<&str> for $name {
            fn eq(&self, other: &&str) -> bool {
                *self.0 == **other
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(&self.0)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::new(String::deserialize(deserializer)?).map_err(|fault| serde::de::Error::custom(fault.reason()))
            }
        }
    };
}

name! {
    /// The name of a channel, such as `/Plant/Line1/Orders`, `\Plant\Orders` or `urn:plant:orders`.
    ///
    /// It need not be a URI in the web's sense. Only `.` and `..` are refused.
    ChannelUri, "ChannelURI", check_segment
}
name! {
    /// A subject within a channel. Sessions receive the messages that share a topic with them.
    Topic, "Topic", check_name
}
name! {
    /// The id that a provider gave to a message.
    MessageId, "MessageID", check_segment
}
name! {
    /// The id that a provider gave to a session.
    ///
    /// On an open channel it is all that guards the session, so `Debug` shows only its start. `Display`
    /// gives the whole id, for saving.
    SessionId, "SessionID", check_segment
}

macro_rules! debug_as_text {
    ($($name:ident),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.0, f)
            }
        }
    )*};
}
debug_as_text!(ChannelUri, Topic, MessageId);

impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start: String = self.0.chars().take(8.min(self.0.chars().count() / 4)).collect();
        write!(f, "SessionId({start}…)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channel_uris_keep_any_printable_text() {
        for text in ["/a/b", r"\a\b", "urn:a:b", "Test", " 工場 100% ?#+ ", "..."] {
            assert_eq!(ChannelUri::new(text).unwrap().as_str(), text);
        }
    }

    #[test]
    fn what_a_url_or_an_envelope_cannot_carry_is_refused_by_name() {
        for text in ["", "  ", ".", "..", "a\nb", "a\u{0}", "a\u{85}", "a\u{FFFF}"] {
            assert!(ChannelUri::new(text).unwrap_err().reason().starts_with("ChannelURI"), "{text:?}");
        }
        assert_eq!(Topic::new("..").unwrap(), "..");
    }

    #[test]
    fn debug_hides_most_of_a_session_id() {
        let id = SessionId::new("0a1b2c3d-0000-4000-8000-123456789abc").unwrap();
        assert_eq!(format!("{id:?}"), "SessionId(0a1b2c3d…)");
        assert_eq!(format!("{:?}", SessionId::new("321").unwrap()), "SessionId(…)");
    }

    #[test]
    fn xml_text_excludes_controls_and_noncharacters() {
        assert!(is_xml_text("a\r\n\t\u{FEFF}\u{FFFD}\u{1F600}"));
        assert!(!is_xml_text("a\u{1}") && !is_xml_text("a\u{FFFE}"));
    }
}
