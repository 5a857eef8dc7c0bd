//! When two media types name the same kind of content.

/// A media type with case and parameters set aside, and with the XML and the JSON types each made one.
#[derive(Clone, Copy, Debug, Eq)]
pub enum MediaClass<'a> {
    /// `application/xml`, `text/xml` and every `+xml` type.
    Xml,
    /// `application/json`, `text/json` and every `+json` type.
    Json,
    /// Any other, as `type/subtype`.
    Other(&'a str),
}

impl<'a> MediaClass<'a> {
    /// The class of `media_type`.
    pub fn of(media_type: &'a str) -> Self {
        match media_type {
            "application/json" => return Self::Json,
            "application/xml" => return Self::Xml,
            _ => {}
        }
        let essence = media_type.split(';').next().unwrap_or_default().trim();
        let is = |syntax: &str| match essence.rsplit_once(['+', '/']) {
            Some((start, end)) if end.eq_ignore_ascii_case(syntax) => {
                start.contains('/')
                    || start.eq_ignore_ascii_case("application")
                    || start.eq_ignore_ascii_case("text")
            }
            _ => false,
        };
        if is("xml") {
            Self::Xml
        } else if is("json") {
            Self::Json
        } else {
            Self::Other(essence)
        }
    }
}

impl PartialEq for MediaClass<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Xml, Self::Xml) | (Self::Json, Self::Json) => true,
            (Self::Other(a), Self::Other(b)) => a.eq_ignore_ascii_case(b),
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::MediaClass;

    #[test]
    fn case_parameters_and_suffixes_do_not_change_the_class() {
        for xml in ["text/xml", "Application/XML; charset=utf-8", "application/b2mml+xml"] {
            assert_eq!(MediaClass::of(xml), MediaClass::Xml);
        }
        assert_eq!(MediaClass::of("application/ld+json"), MediaClass::Json);
        assert_eq!(MediaClass::of("Text/CSV;header=present"), MediaClass::of("text/csv"));
        assert_ne!(MediaClass::of("application/xml-dtd"), MediaClass::Xml);
    }
}
