//! WS-ResourceLifetime, which is another way to end a subscription or a pull point, and to renew a subscription.

use isbm_api::wsn::soap::immediate_resource_termination::*;
use isbm_api::wsn::soap::scheduled_resource_termination::*;
use isbm_api::wsn::soap::types::AbsoluteOrRelativeTimeType as Time;
use isbm_api::wsn::soap::{elements, types};
use isbm_wire::http::Context;
use isbm_wire::xsd::Nillable;

use super::termination::{Past, date_time, ends_at, termination_time};
use super::{PullPoints, Subscriptions};

impl ImmediateResourceTerminationService for Subscriptions {
    async fn destroy(
        &self,
        context: &mut Context,
        _: types::Destroy,
    ) -> Result<types::DestroyResponse, DestroyFault> {
        self.end(context, elements::RESOURCE_NOT_DESTROYED_FAULT).await?;
        Ok(types::DestroyResponse {})
    }
}

impl ImmediateResourceTerminationService for PullPoints {
    async fn destroy(
        &self,
        context: &mut Context,
        _: types::Destroy,
    ) -> Result<types::DestroyResponse, DestroyFault> {
        self.end(context, elements::RESOURCE_NOT_DESTROYED_FAULT).await?;
        Ok(types::DestroyResponse {})
    }
}

impl ScheduledResourceTerminationService for Subscriptions {
    async fn set_termination_time(
        &self,
        context: &mut Context,
        request: types::SetTerminationTime,
    ) -> Result<types::SetTerminationTimeResponse, SetTerminationTimeFault> {
        let asked: Nillable<Time> = match request.choice {
            types::SetTerminationTimeChoice::RequestedTerminationTime(time) => {
                time.value().cloned().map(Time::DateTime).into()
            }
            types::SetTerminationTimeChoice::RequestedLifetimeDuration(length) => {
                Nillable::Value(Time::Duration(length))
            }
        };
        let (now, failed) =
            (self.0.broker.settings().clock.now(), elements::UNABLE_TO_SET_TERMINATION_TIME_FAULT);
        let end = match ends_at(&asked, now) {
            Ok(end) => {
                self.reschedule(context, Some(failed), |schedule| schedule.ends_at = end).await.map(|()| end)
            }
            // Unlike Renew, this operation takes a time in the past as a request to end at once.
            Err(Past) => self.end(context, failed).await.map(|()| Some(now)),
        };
        Ok(types::SetTerminationTimeResponse {
            new_termination_time: termination_time(end?),
            current_time: date_time(now),
        })
    }
}
