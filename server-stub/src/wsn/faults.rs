//! WS-BaseFaults: each fault is an element of its own name, with the time and a description.

use isbm_api::wsn::soap::{elements, types};
use isbm_broker::Error;
use isbm_wire::soap::Fault;
use isbm_wire::xml::{Element, QName};
use isbm_wire::xsd::DateTime;

use super::termination::date_time;
use crate::app::App;
use crate::operations::refusal;

/// The element of a fault that adds nothing to the base type.
pub(super) type BaseFaultElement = Element<types::BaseFaultType>;

/// Builds faults, with a timestamp from the bus's clock.
#[derive(Clone, Copy)]
pub(super) struct FaultBuilder<'a>(pub &'a App);

/// A fault whose type has the base type's fields and more.
macro_rules! extended {
    ($detail:expr, $element:expr, $reason:expr) => {{
        let (mut detail, reason): (_, String) = ($detail, $reason.into());
        detail.description = description(&reason);
        Fault::new(reason, detail).encode($element)
    }};
}

fn description(reason: &str) -> Vec<types::Description> {
    vec![types::Description::new(reason.to_owned())]
}

impl FaultBuilder<'_> {
    fn now(self) -> DateTime {
        date_time(self.0.broker.settings().clock.now())
    }

    pub fn plain(self, element: BaseFaultElement, reason: impl Into<String>) -> Fault {
        extended!(types::BaseFaultType::new(self.now()), element, reason)
    }

    /// Converts a broker error. A missing resource gives `ResourceUnknownFault`. Any other error gives the
    /// operation's general fault `failed`, if it has one, and keeps its HTTP status, such as 503.
    pub fn of(self, error: Error, failed: impl Into<Option<BaseFaultElement>>) -> Fault {
        let unknown = match error {
            Error::NoChannel | Error::NoChannelWithoutCredentials => error.to_string(),
            Error::WrongChannelType(_) => {
                "Only a publication channel takes part in WS-Notification.".to_owned()
            }
            Error::NoSession | Error::WrongSessionKind(_) => {
                "The subscription or pull point does not exist, has ended, or is closed to these credentials."
                    .to_owned()
            }
            Error::NoSessionWithoutCredentials => {
                "The subscription or pull point does not exist, has ended, or needs credentials and none came with \
                 this request."
                    .to_owned()
            }
            _ => {
                let fault = Fault::from(refusal(&error));
                let Some(element) = failed.into() else { return fault };
                let mut detail = types::BaseFaultType::new(self.now());
                detail.description = description(fault.reason());
                return fault.with_detail(detail).encode(element);
            }
        };
        self.plain(elements::RESOURCE_UNKNOWN_FAULT, unknown)
    }

    pub fn unknown_filters(self, names: Vec<QName>) -> Fault {
        let reason = "Filter: only TopicExpression, MessageContent and ProducerProperties are understood";
        extended!(types::InvalidFilterFault::new(self.now(), names), elements::INVALID_FILTER_FAULT, reason)
    }

    pub fn unknown_policies(self, unrecognized_policy: Vec<QName>) -> Fault {
        let detail = types::UnrecognizedPolicyRequestFault {
            unrecognized_policy,
            ..types::UnrecognizedPolicyRequestFault::new(self.now())
        };
        extended!(
            detail,
            elements::UNRECOGNIZED_POLICY_REQUEST_FAULT,
            "SubscriptionPolicy: only UseRaw is understood"
        )
    }

    pub fn raw_into_pull_point(self) -> Fault {
        let mut detail = types::UnsupportedPolicyRequestFault::new(self.now());
        detail.unsupported_policy.push(elements::USE_RAW.name());
        extended!(
            detail,
            elements::UNSUPPORTED_POLICY_REQUEST_FAULT,
            "SubscriptionPolicy: a pull point takes only Notify; leave out UseRaw"
        )
    }

    pub fn past_initial_termination(self) -> Fault {
        let detail = types::UnacceptableInitialTerminationTimeFault::new(self.now(), self.now());
        extended!(
            detail,
            elements::UNACCEPTABLE_INITIAL_TERMINATION_TIME_FAULT,
            "InitialTerminationTime is not in the future"
        )
    }

    pub fn past_termination(self) -> Fault {
        let detail = types::UnacceptableTerminationTimeFault::new(self.now(), self.now());
        extended!(
            detail,
            elements::UNACCEPTABLE_TERMINATION_TIME_FAULT,
            "TerminationTime is not in the future"
        )
    }
}

/// Reports bad XML inside an `xs:any`, which the generated decoder does not check.
pub(super) fn malformed(cause: isbm_wire::xml::Error) -> Error {
    isbm_model::Fault::parameter(cause.to_string()).into()
}
