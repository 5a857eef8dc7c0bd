//! The first line is a JSONPath and the rest a payload. In both dialects any pair ends without a panic, and the
//! outcome is the same whether serde_json writes the payload compactly or indents it.

#![no_main]

#[allow(dead_code, unused_imports, reason = "the broker uses the rest")]
#[path = "../../broker/src/filter/mod.rs"]
mod filter;

use filter::{FilterLimits, FilterOutcome, FilterSet, Judge, steps_for};
use isbm_model::{Content, Filter};
use serde_json::Value;

const LIMITS: FilterLimits =
    FilterLimits { filters: 1, expression_bytes: 8192, expression_depth: 64, document_depth: 256 };

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (expression, payload) = input.split_once('\n').unwrap_or((input, "{}"));
    let plain = Filter::new("JSONPath", expression);
    for dialect in [plain.clone(), plain.version("RFC9535")] {
        let Ok(set) = FilterSet::compile(&[dialect], &LIMITS) else { continue };
        let outcome = |text: &str| {
            Judge::with(&Content::text(text), [&set], None, |judge| judge.run(&set, steps_for(text.len())))
        };
        outcome(payload);
        let Ok(value) = serde_json::from_str::<Value>(payload) else { continue };
        let both = [outcome(&format!("{value}")), outcome(&format!("{value:#}"))];
        assert!(both[0] == both[1] || both.contains(&FilterOutcome::OverBudget));
    }
});
