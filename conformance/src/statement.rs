//! Sums the scenarios up along the list in section 9 of the standard.

use std::fmt;

use serde::Serialize;

use crate::provider::Provider;
use crate::{Outcome, Scenario};

/// What a scenario is evidence for, besides its binding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Feature {
    /// The service that this section defines, such as `5.4`.
    Service(&'static str),
    Http,
    XPath,
    JsonPath,
    Tls,
    Password,
}

/// What a run shows of one item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Support {
    /// Some of its scenarios passed, and none failed.
    Conforms,
    /// One of its scenarios failed.
    Fails,
    /// None failed, but some were not chosen, or the run was stopped before them.
    Incomplete,
    /// None of its scenarios was run.
    NotTested,
}

impl fmt::Display for Support {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Conforms => "conforms",
            Self::Fails => "FAILS",
            Self::Incomplete => "incomplete",
            Self::NotTested => "not tested",
        })
    }
}

/// One item of a conformance statement. A scenario can count towards several.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Item {
    /// Its number in section 9.
    pub number: u8,
    /// What it is about.
    pub name: &'static str,
    /// What the run shows of it.
    pub support: Support,
    /// How many of its scenarios passed.
    pub passed: usize,
    /// How many failed.
    pub failed: usize,
    /// How many were skipped.
    pub skipped: usize,
    /// What else a reader of the statement needs to know.
    pub note: Option<String>,
}

fn item<'a>(number: u8, name: &'static str, scenarios: impl Iterator<Item = &'a Scenario> + Clone) -> Item {
    let count = |outcome| scenarios.clone().filter(|scenario| scenario.outcome == outcome).count();
    let (passed, failed, skipped) = (count(Outcome::Passed), count(Outcome::Failed), count(Outcome::Skipped));
    let support = match (passed, failed) {
        (0, 0) => Support::NotTested,
        (_, 0) if scenarios.clone().any(|scenario| !scenario.was_started) => Support::Incomplete,
        (_, 0) => Support::Conforms,
        _ => Support::Fails,
    };
    Item { number, name, support, passed, failed, skipped, note: None }
}

/// It takes every scenario, also those that were not started.
pub(crate) fn build(provider: &Provider, scenarios: &[Scenario]) -> Vec<Item> {
    let with = |feature| scenarios.iter().filter(move |scenario| scenario.features.contains(&feature));
    let of_binding = |number, name, is_rest: bool, feature: Option<Feature>| {
        let applies = is_rest == provider.is_rest();
        let counted = scenarios.iter().filter(move |scenario| {
            applies && feature.is_none_or(|feature| scenario.features.contains(&feature))
        });
        let note = (!applies).then(|| format!("needs a run over {}", if is_rest { "REST" } else { "SOAP" }));
        Item { note, ..item(number, name, counted) }
    };
    let mut items = vec![
        item(1, "Channel Management Service", with(Feature::Service("5.2"))),
        item(2, "Notification Service", with(Feature::Service("5.3"))),
        item(3, "Provider Publication Service", with(Feature::Service("5.4"))),
        item(4, "Consumer Publication Service", with(Feature::Service("5.5"))),
        item(5, "Provider Request Service", with(Feature::Service("5.6"))),
        item(6, "Consumer Request Service", with(Feature::Service("5.7"))),
        of_binding(7, "SOAP 1.1 and SOAP 1.2", false, None),
        item(8, "HTTP 1.1", with(Feature::Http)),
        of_binding(9, "REST (OpenAPI 3.0.1)", true, None),
        item(10, "XPath 1.0 filters", with(Feature::XPath)),
        item(11, "JSONPath filters", with(Feature::JsonPath)),
        item(12, "Transport layer security", with(Feature::Tls)),
        of_binding(13, "WS-Security UsernameToken", false, Some(Feature::Password)),
        of_binding(14, "HTTP Basic authentication", true, Some(Feature::Password)),
        Item { note: other_tokens(provider), ..item(15, "Other token formats", [].iter()) },
    ];
    items[6].note.get_or_insert_with(|| format!("{} only", provider.default_client.binding()));

    let failing: Vec<_> =
        items.iter().filter(|item| item.failed > 0).map(|item| item.number.to_string()).collect();
    let note = (!failing.is_empty()).then(|| format!("does not conform in {}", failing.join(", ")));
    items.push(Item { note, ..item(16, "Overall", scenarios.iter()) });
    items
}

/// Each provider defines how its other tokens are written, so they can only be listed.
fn other_tokens(provider: &Provider) -> Option<String> {
    let supported = provider.supported()?;
    let schemes =
        supported.rest_authentication_schemes.iter().filter(|name| !name.eq_ignore_ascii_case("basic"));
    let schemas = supported.soap_token_schemas.iter().filter(|name| !name.contains("wssecurity-secext"));
    let names: Vec<_> = schemes.chain(schemas).map(|name| name.escape_debug().to_string()).collect();
    Some(if names.is_empty() { "none declared".to_owned() } else { format!("declares {}", names.join(", ")) })
}
