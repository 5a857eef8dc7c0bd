//! The first line is an expression and the rest a payload. Any pair ends without a panic, and an XPath means
//! the same with and without the shortcuts that its plain form allows.

#![no_main]

#[allow(dead_code, unused_imports, reason = "the broker uses the rest")]
#[path = "../../broker/src/filter/mod.rs"]
mod filter;

use filter::{FilterLimits, FilterOutcome, FilterSet, Judge, steps_for};
use isbm_model::{Content, Filter};

const LIMITS: FilterLimits =
    FilterLimits { filters: 1, expression_bytes: 8192, expression_depth: 64, document_depth: 256 };

fn outcome(filter: Filter, content: &Content) -> Option<FilterOutcome> {
    let set = FilterSet::compile(&[filter.namespace("p", "urn:p")], &LIMITS).ok()?;
    let outcome =
        Judge::with(content, [&set], None, |judge| judge.run(&set, steps_for(content.as_bytes().len())));
    Some(outcome).filter(|outcome| *outcome != FilterOutcome::OverBudget)
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (expression, payload) = input.split_once('\n').unwrap_or((input, "<a/>"));
    let content = Content::text(payload);
    if let Some(plain) = outcome(Filter::new("XPath", expression), &content) {
        let in_full = outcome(Filter::new("XPath", format!("({expression}) = true()")), &content);
        assert!(in_full.is_none_or(|in_full| in_full == plain));
    }
});
