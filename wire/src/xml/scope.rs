//! The namespace declarations in force at one point of a document.

use std::borrow::Cow;
use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// Declarations past this many are indexed, so that a flood of them cannot make lookups slow.
const LINEAR_SEARCH_LIMIT: usize = 16;

pub(super) struct Binding<'a> {
    pub(super) prefix: &'a str,
    pub(super) uri: Cow<'a, str>,
    /// The depth of the element that declares it.
    pub(super) depth: usize,
    /// A hash of a long namespace, so that telling two apart never costs their length.
    fingerprint: u64,
}

impl<'a> Binding<'a> {
    pub(super) fn new(prefix: &'a str, uri: Cow<'a, str>, depth: usize) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let fingerprint = if uri.len() > 256 { HASHER.hash_one(&uri) } else { 0 };
        Self { prefix, uri, depth, fingerprint }
    }
}

#[derive(Default)]
pub(super) struct Scope<'a> {
    bindings: Vec<Binding<'a>>,
    index: HashMap<&'a str, Vec<usize>>,
}

impl<'a> Scope<'a> {
    /// Adds a declaration, unless the same element has one for this prefix.
    pub(super) fn declare(&mut self, binding: Binding<'a>) -> bool {
        if self.find(binding.prefix).is_some_and(|at| self.bindings[at].depth == binding.depth) {
            return false;
        }
        if self.bindings.len() >= LINEAR_SEARCH_LIMIT {
            self.index.entry(binding.prefix).or_default().push(self.bindings.len());
        }
        self.bindings.push(binding);
        true
    }

    /// Drops the declarations of elements deeper than this.
    #[inline(always)]
    pub(super) fn close(&mut self, depth: usize) {
        if self.bindings.last().is_some_and(|binding| binding.depth > depth) {
            self.drop_deeper(depth);
        }
    }

    fn drop_deeper(&mut self, depth: usize) {
        while let Some(binding) = self.bindings.pop_if(|binding| binding.depth > depth) {
            if self.bindings.len() >= LINEAR_SEARCH_LIMIT {
                self.index.get_mut(binding.prefix).and_then(Vec::pop);
            }
        }
    }

    #[inline]
    fn find(&self, prefix: &str) -> Option<usize> {
        if self.bindings.len() > LINEAR_SEARCH_LIMIT
            && let Some(&at) = self.index.get(prefix).and_then(|all| all.last())
        {
            return Some(at);
        }
        // Prefixes are a few bytes long, which a loop compares faster than a call to `memcmp`.
        let same = |other: &str| other.len() == prefix.len() && other.bytes().eq(prefix.bytes());
        self.bindings[..self.bindings.len().min(LINEAR_SEARCH_LIMIT)]
            .iter()
            .rposition(|binding| same(binding.prefix))
    }

    #[inline]
    pub(super) fn uri(&self, prefix: &str) -> Option<&str> {
        self.find(prefix).map(|at| &*self.bindings[at].uri)
    }

    pub(super) fn fingerprint(&self, prefix: &str) -> u64 {
        self.find(prefix).filter(|_| !prefix.is_empty()).map_or(0, |at| self.bindings[at].fingerprint)
    }

    /// How many declarations there are, hidden ones included.
    pub(super) fn len(&self) -> usize {
        self.bindings.len()
    }

    /// The declarations that no deeper one hides, outermost first.
    pub(super) fn visible(&self) -> impl Iterator<Item = &Binding<'a>> {
        let all = self.bindings.iter().enumerate();
        all.filter(|(at, binding)| self.find(binding.prefix) == Some(*at)).map(|(_, binding)| binding)
    }
}
