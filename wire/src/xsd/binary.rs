use std::borrow::Cow;
use std::fmt;

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use bytes::Bytes;

use super::{Simple, simple_content};
use crate::xml::{Content, Error, Reader, Writer, trim};

/// The bytes of an `xs:base64Binary`. `Debug` shows only how many there are.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Base64Binary(pub Bytes);

/// The bytes of an `xs:hexBinary`. `Debug` shows only how many there are.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct HexBinary(pub Bytes);

simple_content!(HexBinary);

impl Content for Base64Binary {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        reader.simple()
    }

    fn write(&self, writer: &mut Writer) {
        writer.base64(&self.0);
    }
}

impl Base64Binary {
    /// Line breaks and spaces may stand anywhere, and the padding may be left out.
    pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
        let decode = |bytes: &[u8]| match bytes.ends_with(b"=") {
            true => BASE64_STANDARD.decode(bytes).ok(),
            false => BASE64_STANDARD_NO_PAD.decode(bytes).ok(),
        };
        decode(text.as_bytes())
            .or_else(|| decode(text.split_ascii_whitespace().collect::<String>().as_bytes()))
    }
}

impl Simple for Base64Binary {
    fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
        Self::decode(&text).map(Self::from).ok_or_else(|| "it is not valid base64".to_owned())
    }

    fn from_attachment(bytes: &Bytes) -> Option<Self> {
        Some(Self(bytes.clone()))
    }

    fn print(&self, _: &mut Writer) -> Cow<'_, str> {
        BASE64_STANDARD.encode(&self.0).into()
    }
}

impl Simple for HexBinary {
    fn parse(text: Cow<'_, str>, _: &Reader<'_>) -> Result<Self, String> {
        let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16);
        let pairs = trim(&text).as_bytes().chunks(2);
        let bytes: Option<Vec<u8>> =
            pairs.map(|pair| Some((digit(pair.first())? * 16 + digit(pair.get(1))?) as u8)).collect();
        bytes.map(Self::from).ok_or_else(|| "it is not pairs of hexadecimal digits".to_owned())
    }

    fn print(&self, _: &mut Writer) -> Cow<'_, str> {
        let digit = |value: u8| char::from(b"0123456789ABCDEF"[usize::from(value)]);
        self.0.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect::<String>().into()
    }
}

macro_rules! bytes {
    ($($name:ident),*) => {$(
        impl<T: Into<Bytes>> From<T> for $name {
            fn from(bytes: T) -> Self {
                Self(bytes.into())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({} bytes)", stringify!($name), self.0.len())
            }
        }
    )*};
}
bytes!(Base64Binary, HexBinary);
