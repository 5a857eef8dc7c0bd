//! Topics read as paths in a tree, as WS-Topics does, and the patterns that select among them.

use serde::{Deserialize, Serialize};

/// A topic such as `{urn:plant}Line/Speed`, cut into its levels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TopicPath<'a>(Vec<Level<'a>>);

/// One name in a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level<'a> {
    /// Its own namespace, or else its parent's. A root may have the empty one.
    pub namespace: &'a str,
    /// Its name, which need not be one that XML allows.
    pub name: &'a str,
}

impl<'a> TopicPath<'a> {
    /// Bounds the work of matching. A deeper topic is no path.
    pub const MOST_LEVELS: usize = 64;

    /// Reads levels of the form `{namespace}name` or `name`, with slashes between them.
    pub fn parse(mut topic: &'a str) -> Option<Self> {
        let (mut levels, mut namespace) = (Vec::new(), "");
        while levels.len() < Self::MOST_LEVELS {
            if let Some(braced) = topic.strip_prefix('{') {
                (namespace, topic) = braced.split_once('}')?;
            }
            let Some((name, rest)) = topic.split_once('/') else {
                levels.push(Level { namespace, name: topic });
                return Some(Self(levels));
            };
            levels.push(Level { namespace, name });
            topic = rest;
        }
        None
    }

    /// From the root down. There is at least one.
    pub fn levels(&self) -> &[Level<'a>] {
        &self.0
    }
}

/// Selects topics by their paths. Stores keep it as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TopicPattern {
    /// The namespace of the root. `None` takes any.
    pub namespace: Option<String>,
    /// What the levels must be, from the root down to the last.
    pub steps: Vec<PatternStep>,
}

/// A part of a [`TopicPattern`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PatternStep {
    /// One level with this name.
    Named {
        /// `None` asks for the parent's.
        namespace: Option<String>,
        /// The name.
        name: String,
    },
    /// One level.
    Any,
    /// Any number of levels, even none.
    Descend,
}

impl TopicPattern {
    pub(crate) fn matches(&self, path: &TopicPath<'_>) -> bool {
        let levels = path.levels();
        if self.namespace.as_ref().is_some_and(|namespace| namespace != levels[0].namespace) {
            return false;
        }
        // Only the latest `Descend` ever needs to take more, since it can take all that an earlier one could.
        let (mut step, mut level, mut retry) = (0, 0, None);
        while level < levels.len() {
            let fits = match self.steps.get(step) {
                Some(PatternStep::Descend) => {
                    step += 1;
                    retry = Some((step, level + 1));
                    continue;
                }
                Some(PatternStep::Named { namespace, name }) => {
                    let parent = levels[level.saturating_sub(1)].namespace;
                    levels[level] == Level { namespace: namespace.as_deref().unwrap_or(parent), name }
                }
                other => other.is_some(),
            };
            match retry {
                _ if fits => (step, level) = (step + 1, level + 1),
                Some((after, from)) => (step, level, retry) = (after, from, Some((after, from + 1))),
                None => return false,
            }
        }
        self.steps[step..].iter().all(|step| *step == PatternStep::Descend)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every word of up to `longest` of these letters.
    fn words(letters: &str, longest: usize) -> Vec<String> {
        let longer = |words: &Vec<String>| {
            Some(words.iter().flat_map(|word| letters.chars().map(move |c| format!("{word}{c}"))).collect())
        };
        std::iter::successors(Some(vec![String::new()]), longer).skip(1).take(longest).flatten().collect()
    }

    fn by_definition(pattern: &[u8], path: &[u8]) -> bool {
        match (pattern, path) {
            ([b'/', rest @ ..], _) => (0..=path.len()).any(|taken| by_definition(rest, &path[taken..])),
            ([step, rest @ ..], [level, below @ ..]) => {
                [b'*', *level].contains(step) && by_definition(rest, below)
            }
            _ => pattern.is_empty() && path.is_empty(),
        }
    }

    #[test]
    fn every_short_pattern_matches_just_the_paths_that_its_definition_gives() {
        let paths = words("ab", 5);
        for letters in words("ab*/", 5) {
            let step = |letter| match letter {
                '*' => PatternStep::Any,
                '/' => PatternStep::Descend,
                name => PatternStep::Named { namespace: None, name: name.into() },
            };
            let pattern = TopicPattern { namespace: None, steps: letters.chars().map(step).collect() };
            for path in &paths {
                let topic = path.chars().map(String::from).collect::<Vec<_>>().join("/");
                let expected = by_definition(letters.as_bytes(), path.as_bytes());
                assert_eq!(
                    pattern.matches(&TopicPath::parse(&topic).unwrap()),
                    expected,
                    "{letters} on {topic}"
                );
            }
        }
    }

    #[test]
    fn a_level_has_its_parents_namespace_unless_it_names_one() {
        let path = TopicPath::parse("{http://a/b}A/B/{urn:c}C/D").unwrap();
        let levels: Vec<_> = path.levels().iter().map(|level| (level.namespace, level.name)).collect();
        assert_eq!(levels, [("http://a/b", "A"), ("http://a/b", "B"), ("urn:c", "C"), ("urn:c", "D")]);
        assert_eq!(TopicPath::parse("{open"), None);
        assert!(
            TopicPath::parse(&["a"; 64].join("/")).is_some()
                && TopicPath::parse(&["a"; 65].join("/")).is_none()
        );
    }
}
