//! What a run found, for people and as JSON.

use std::fmt;

use serde::Serialize;

use crate::provider::Provider;
use crate::statement::{self, Feature, Item};

/// How a scenario ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// The provider follows the rule.
    Passed,
    /// The provider breaks the rule, or a step that leads up to it failed.
    Failed,
    /// The rule does not apply, or could not be tried.
    Skipped,
}

/// One rule, and how the provider did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scenario {
    /// A name that stays the same between releases, such as `publication-order`.
    pub id: String,
    /// The section of ISBM 2.0 that has the rule.
    pub section: &'static str,
    /// The rule, in a sentence.
    pub rule: String,
    /// How it ended.
    pub outcome: Outcome,
    /// What was expected and what happened, or why it was skipped.
    pub detail: Option<String>,
    #[serde(skip)]
    pub(crate) features: Vec<Feature>,
    #[serde(skip)]
    pub(crate) was_started: bool,
}

/// The result of a run. It prints as a table with the failures under it, and `{:#}` lists every scenario.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    binding: String,
    revision: String,
    /// The 16 items that section 9 asks of a conformance statement. The last has the totals.
    pub statement: Vec<Item>,
    /// The scenarios, in the order of their sections.
    pub scenarios: Vec<Scenario>,
    /// The URIs of channels that could not be deleted.
    pub left_behind: Vec<String>,
}

impl Report {
    pub(crate) fn new(
        provider: &Provider,
        scenarios: Vec<Scenario>,
        omitted: &[Scenario],
        left_behind: Vec<String>,
    ) -> Self {
        Self {
            binding: provider.default_client.binding().to_string(),
            revision: provider.default_client.revision().to_string(),
            statement: statement::build(provider, &[&scenarios, omitted].concat()),
            scenarios,
            left_behind,
        }
    }

    /// Whether no scenario failed.
    pub fn passed(&self) -> bool {
        self.with_outcome(Outcome::Failed).next().is_none()
    }

    /// The scenarios that ended in this way.
    pub fn with_outcome(&self, outcome: Outcome) -> impl Iterator<Item = &Scenario> {
        self.scenarios.iter().filter(move |scenario| scenario.outcome == outcome)
    }

    fn write_skips(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut reasons: Vec<(&str, usize)> = Vec::new();
        for reason in self.with_outcome(Outcome::Skipped).filter_map(|scenario| scenario.detail.as_deref()) {
            match reasons.iter_mut().find(|(known, _)| *known == reason) {
                Some((_, count)) => *count += 1,
                None => reasons.push((reason, 1)),
            }
        }
        f.write_str(if reasons.is_empty() { "" } else { "\n" })?;
        reasons.iter().try_for_each(|(reason, count)| writeln!(f, "{count:>3} skipped: {reason}"))
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = match self.outcome {
            Outcome::Passed => "pass",
            Outcome::Failed => "FAIL",
            Outcome::Skipped => "skip",
        };
        write!(f, "{outcome}  {:<7}  {}  [{}]", self.section, self.rule, self.id)?;
        self.detail.iter().try_for_each(|detail| write!(f, "\n{:15}{detail}", ""))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            self.scenarios.iter().try_for_each(|scenario| writeln!(f, "{scenario}"))?;
            writeln!(f)?;
        }
        writeln!(f, "ISBM {} over {}\n", self.revision, self.binding)?;
        writeln!(f, "    {:<34} {:<10} pass fail skip", "Section 9", "result")?;
        for Item { number, name, support, passed, failed, skipped, note } in &self.statement {
            let note = note.as_ref().map(|note| format!("  {note}")).unwrap_or_default();
            writeln!(f, "{number:>2}  {name:<34} {support:<10} {passed:>4} {failed:>4} {skipped:>4}{note}")?;
        }
        self.write_skips(f)?;
        self.with_outcome(Outcome::Failed).try_for_each(|scenario| writeln!(f, "\n{scenario}"))?;
        if !self.left_behind.is_empty() {
            writeln!(f, "\nThese channels could not be deleted:")?;
        }
        self.left_behind.iter().try_for_each(|uri| writeln!(f, "  {uri}"))
    }
}
