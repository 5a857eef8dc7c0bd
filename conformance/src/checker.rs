//! The settings of a run, and the run itself.

use std::future::{pending, ready};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use isbm_client::{ClientBuilder, ErrorKind, FaultKind};

use crate::assertions::{CheckResult, ScenarioError, is_access_denied};
use crate::callbacks::Callbacks;
use crate::context::ScenarioContext;
use crate::operation::ChannelKind;
use crate::provider::Provider;
use crate::rules::{self, Rule};
use crate::session::TOPIC;
use crate::{Outcome, Report, Scenario};

/// Enough to overlap the scenarios that wait for an expiry, and too few to load the provider.
const CONCURRENT_SCENARIOS: usize = 8;

/// Why a run gave no report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No provider answers, or it lets these credentials create no channel.
    #[error(transparent)]
    Provider(#[from] isbm_client::Error),
    /// The listener could not be started.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listener {
        /// The address that was asked for.
        address: String,
        /// What went wrong.
        cause: std::io::Error,
    },
    /// What was given to [`Checker::only`] selects nothing.
    #[error("no scenario has the section or id {0:?}; give one such as 5.4 or publication-order")]
    NoScenario(String),
}

/// Runs the scenarios against one provider, over one binding.
#[must_use]
pub struct Checker {
    builder: ClientBuilder,
    user: Option<(String, String)>,
    listen: Option<String>,
    listener_url: Option<String>,
    only: Vec<String>,
    prefix: String,
    patience: Duration,
}

impl Checker {
    /// Checks the provider that this builder is set up for. Give a password to [`password`](Self::password)
    /// and not to the builder, since scenarios also call without one.
    pub fn new(provider: ClientBuilder) -> Self {
        Self {
            builder: provider,
            user: None,
            listen: None,
            listener_url: None,
            only: Vec::new(),
            prefix: "/isbm-check".to_owned(),
            patience: Duration::from_secs(10),
        }
    }

    /// A login that the provider knows. It also becomes the token of the locked channels. Without it, one is
    /// made up.
    pub fn password(self, username: impl Into<String>, password: impl Into<String>) -> Self {
        Self { user: Some((username.into(), password.into())), ..self }
    }

    /// Takes callbacks on this address, such as `10.0.0.7:0`. Without it, their scenarios are skipped.
    pub fn listen(self, address: impl Into<String>) -> Self {
        Self { listen: Some(address.into()), ..self }
    }

    /// The URL at which the provider reaches the root of the [`listen`](Self::listen) address, if it is not
    /// that address itself.
    pub fn listener_url(self, url: impl Into<String>) -> Self {
        Self { listener_url: Some(url.into()), ..self }
    }

    /// Runs only the scenario with this id, or those in this section, such as `5.4`. Repeat it to add more.
    pub fn only(mut self, section_or_id: impl Into<String>) -> Self {
        self.only.push(section_or_id.into());
        self
    }

    /// Where the channels are created. The default is `/isbm-check`.
    pub fn channel_prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// How long a message or a callback may take to arrive. The default is 10 s.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Runs the scenarios. Dropping this future leaves channels behind: see [`run_until`](Self::run_until).
    pub async fn run(self) -> Result<Report, Error> {
        self.run_until(pending()).await
    }

    /// Starts no scenario once `stop` is ready. Those under way finish and delete their channels, and the
    /// others are reported as skipped.
    pub async fn run_until(self, stop: impl Future<Output = ()>) -> Result<Report, Error> {
        let rules = rules::all();
        if let Some(unknown) = self.only.iter().find(|word| !rules.iter().any(|rule| rule.is_named(word))) {
            return Err(Error::NoScenario(unknown.clone()));
        }
        let is_chosen =
            |rule: &Rule| self.only.is_empty() || self.only.iter().any(|word| rule.is_named(word));
        let (chosen, others): (Vec<_>, Vec<_>) = rules.into_iter().partition(is_chosen);

        let mut provider =
            Provider::connect(self.builder, self.user.as_ref(), &self.prefix, self.patience).await?;
        if let Some(address) = self.listen {
            let started =
                Callbacks::listen(&address, self.listener_url.as_deref(), provider.default_client.binding());
            provider.callbacks = Some(started.await.map_err(|cause| Error::Listener { address, cause })?);
        }
        let provider = Arc::new(provider);
        let mut left_behind = check_access(&provider).await?;

        let mut scenarios: Vec<_> = chosen.iter().map(not_started).collect();
        let runs = stream::iter(0..chosen.len()).take_until(stop).map(|index| {
            let (rule, context) = (&chosen[index], ScenarioContext::new(provider.clone()));
            async move {
                let result = (rule.run)(context.clone()).await;
                (index, to_scenario(rule, result, &context), context.clean_up().await)
            }
        });
        let finished =
            runs.buffer_unordered(CONCURRENT_SCENARIOS).for_each(|(index, finished, remaining)| {
                scenarios[index] = finished;
                left_behind.extend(remaining);
                ready(())
            });
        finished.await;
        Ok(Report::new(&provider, scenarios, &Vec::from_iter(others.iter().map(not_started)), left_behind))
    }
}

fn not_started(rule: &Rule) -> Scenario {
    Scenario { was_started: false, ..scenario(rule, Outcome::Skipped, "the run was stopped") }
}

/// Checks that we may create a channel, and whether the provider accepts our listener's URL. A refusal of either is
/// the operator's choice and says nothing about conformance. Gives the channel's URI if it could not be deleted.
async fn check_access(provider: &Arc<Provider>) -> Result<Vec<String>, Error> {
    let context = ScenarioContext::new(provider.clone());
    let uri = context.uri();
    match (context.try_create(&uri, ChannelKind::Publication, None).await, &provider.callbacks) {
        (Err(error), _) if is_access_denied(&error) || error.kind() == ErrorKind::Invalid => {
            return Err(error.into());
        }
        (Ok(()), Some(callbacks)) => {
            let opened = provider.default_client.subscribe(&uri, [TOPIC]).listener_url(&callbacks.url).await;
            if let Some(error) = opened.err().filter(|error| error.fault() == Some(FaultKind::Parameter)) {
                callbacks.refusal.get_or_init(|| format!("the provider refuses the listener's URL: {error}"));
            }
        }
        _ => {}
    }
    Ok(context.clean_up().await)
}

fn to_scenario(rule: &Rule, result: CheckResult, provider: &Provider) -> Scenario {
    match result {
        Ok(()) => scenario(rule, Outcome::Passed, ""),
        Err(ScenarioError::Skipped(why)) => scenario(rule, Outcome::Skipped, &why),
        Err(ScenarioError::Denied(_)) if provider.has_whitelist() => {
            scenario(rule, Outcome::Skipped, "the provider's whitelist turned a caller away")
        }
        Err(ScenarioError::Failed(why) | ScenarioError::Denied(why)) => scenario(rule, Outcome::Failed, &why),
    }
}

fn scenario(rule: &Rule, outcome: Outcome, detail: &str) -> Scenario {
    Scenario {
        id: rule.id.clone(),
        section: rule.section,
        rule: rule.text.clone(),
        outcome,
        detail: (!detail.is_empty()).then(|| detail.to_owned()),
        features: rule.features.clone(),
        was_started: true,
    }
}
