//! The scenarios. Each states one rule of the standard, and tries it.
//!
//! A scenario that expects a message to be withheld posts a second one that must arrive, and reads that.
//! An empty queue alone would pass on a provider that is only slow.

mod channels;
mod content;
mod discovery;
mod expiry;
mod faults;
mod filters;
mod forwarding;
mod notifications;
mod queues;
mod responses;
mod tokens;
mod wire;

use futures_util::future::BoxFuture;

use crate::assertions::CheckResult;
use crate::context::ScenarioContext;
use crate::operation::{Action, SessionKind};
use crate::statement::Feature;

pub(crate) struct Rule {
    pub section: &'static str,
    pub id: String,
    pub text: String,
    pub features: Vec<Feature>,
    pub run: Box<dyn Fn(ScenarioContext) -> BoxFuture<'static, CheckResult> + Send + Sync>,
}

impl Rule {
    /// Whether `word` is its id, its section, or a section above that.
    pub fn is_named(&self, word: &str) -> bool {
        let below = self.section.strip_prefix(word);
        self.id == word || below.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }

    fn evidence_for(&mut self, feature: Feature) -> &mut Self {
        self.features.push(feature);
        self
    }

    /// For a general rule that is tried on the service of one kind of session.
    fn of(&mut self, kind: SessionKind) -> &mut Self {
        self.evidence_for(service(kind.operation(Action::Open).section))
    }
}

fn service(section: &'static str) -> Feature {
    Feature::Service(section.get(..3).unwrap_or(section))
}

struct Rules(Vec<Rule>);

impl Rules {
    fn add<F: Future<Output = CheckResult> + Send + 'static>(
        &mut self,
        section: &'static str,
        id: impl Into<String>,
        text: impl Into<String>,
        run: impl Fn(ScenarioContext) -> F + Send + Sync + 'static,
    ) -> &mut Rule {
        self.0.push_mut(Rule {
            section,
            id: id.into(),
            text: text.into(),
            features: vec![service(section)],
            run: Box::new(move |context| Box::pin(run(context))),
        })
    }
}

/// Every rule, in the order of the standard.
pub(crate) fn all() -> Vec<Rule> {
    let mut rules = Rules(Vec::new());
    let subjects = [
        channels::add,
        queues::add,
        responses::add,
        content::add,
        expiry::add,
        filters::add,
        tokens::add,
        faults::add,
        notifications::add,
        forwarding::add,
        discovery::add,
        wire::add,
    ];
    subjects.iter().for_each(|add| add(&mut rules));
    // No part of a section's number has two digits.
    rules.0.sort_by_key(|rule| rule.section);
    rules.0
}
