use std::fmt;

/// A name in a namespace: the value of an `xs:QName`, or the name of an element or attribute.
///
/// It prints as `{namespace}local`, or as `local` when it has no namespace.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QName {
    namespace: String,
    local: String,
}

impl QName {
    /// A name. The empty namespace is no namespace.
    pub fn new(namespace: impl Into<String>, local: impl Into<String>) -> Self {
        Self { namespace: namespace.into(), local: local.into() }
    }

    /// The namespace, which is empty when there is none.
    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    /// The name within the namespace.
    pub fn local(&self) -> &str {
        &self.local
    }

    /// Whether it is this name.
    pub fn is(&self, namespace: &str, local: &str) -> bool {
        self.local == local && self.namespace == namespace
    }
}

impl fmt::Display for QName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace.as_str() {
            "" => f.write_str(&self.local),
            namespace => write!(f, "{{{namespace}}}{}", self.local),
        }
    }
}

/// A schema's namespace, with the prefix that it is written under when that is free.
#[derive(Debug)]
#[doc(hidden)]
pub struct Namespace {
    pub(crate) prefix: &'static str,
    pub(crate) uri: &'static str,
}

/// No namespace.
pub const UNQUALIFIED: &Namespace = &Namespace::new("", "");
pub(crate) const XSI: &Namespace = &Namespace::new("xsi", "http://www.w3.org/2001/XMLSchema-instance");
pub(super) const XML: &str = "http://www.w3.org/XML/1998/namespace";
pub(super) const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

impl Namespace {
    pub const fn new(prefix: &'static str, uri: &'static str) -> Self {
        Self { prefix, uri }
    }

    pub const fn name(&'static self, local: &'static str) -> Name {
        Name { namespace: self, local }
    }
}

/// A name from a schema.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Name {
    pub(crate) namespace: &'static Namespace,
    pub(crate) local: &'static str,
}

impl Name {
    pub(crate) fn is(&self, namespace: &str, local: &str) -> bool {
        self.local == local && self.namespace.uri == namespace
    }

    pub(crate) fn names(&self, name: &QName) -> bool {
        self.is(name.namespace(), name.local())
    }
}

impl From<Name> for QName {
    fn from(name: Name) -> Self {
        Self::new(name.namespace.uri, name.local)
    }
}
