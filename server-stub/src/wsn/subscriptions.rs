//! The SubscriptionManager.

use isbm_api::wsn::soap::pausable_subscription_manager::*;
use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Caller, Error, Schedule, SessionInfo, SessionKind};
use isbm_wire::http::Context;
use isbm_wire::soap::Fault;

use super::faults::{BaseFaultElement, FaultBuilder};
use super::protocol_data::{self, ProtocolData};
use super::termination::{date_time, ends_at, termination_time};
use super::{Subscriptions, resource};
use crate::app::App;

const KINDS: &[SessionKind] = &[SessionKind::Subscription];

/// A session that another protocol opened is not one of ours.
pub(super) async fn find(
    app: &App,
    caller: &Caller,
    id: &str,
) -> Result<(SessionInfo, protocol_data::Subscription), Error> {
    let session = app.broker.session(caller, id, KINDS).await?;
    let stored = protocol_data::Subscription::decode(&session.spec.protocol_data).ok_or(Error::NoSession)?;
    Ok((session, stored))
}

impl Subscriptions {
    pub(super) async fn end(&self, context: &Context, failed: BaseFaultElement) -> Result<(), Fault> {
        let (app, id) = (&*self.0, resource(context));
        let closed = app.call(context, async |caller| {
            find(app, caller, id).await?;
            app.broker.close_session(caller, id, KINDS).await
        });
        closed.await.map_err(|error| FaultBuilder(app).of(error, failed))
    }

    pub(super) async fn reschedule(
        &self,
        context: &Context,
        failed: Option<BaseFaultElement>,
        change: impl Fn(&mut Schedule),
    ) -> Result<(), Fault> {
        let (app, id) = (&*self.0, resource(context));
        let changed = app.call(context, async |caller| {
            find(app, caller, id).await?;
            app.broker.reschedule(caller, id, KINDS, change).await.map(drop)
        });
        changed.await.map_err(|error| FaultBuilder(app).of(error, failed))
    }
}

impl PausableSubscriptionManagerService for Subscriptions {
    async fn renew(
        &self,
        context: &mut Context,
        request: types::Renew,
    ) -> Result<types::RenewResponse, RenewFault> {
        let now = self.0.broker.settings().clock.now();
        let end =
            ends_at(&request.termination_time, now).map_err(|_| FaultBuilder(&self.0).past_termination())?;
        self.reschedule(context, None, |schedule| schedule.ends_at = end).await?;
        Ok(types::RenewResponse {
            current_time: Some(date_time(now)),
            ..types::RenewResponse::new(termination_time(end))
        })
    }

    async fn unsubscribe(
        &self,
        context: &mut Context,
        _: types::Unsubscribe,
    ) -> Result<types::UnsubscribeResponse, UnsubscribeFault> {
        self.end(context, elements::UNABLE_TO_DESTROY_SUBSCRIPTION_FAULT).await?;
        Ok(types::UnsubscribeResponse::default())
    }

    async fn pause_subscription(
        &self,
        context: &mut Context,
        _: types::PauseSubscription,
    ) -> Result<types::PauseSubscriptionResponse, PauseSubscriptionFault> {
        self.reschedule(context, Some(elements::PAUSE_FAILED_FAULT), |schedule| schedule.paused = true)
            .await?;
        Ok(types::PauseSubscriptionResponse::default())
    }

    async fn resume_subscription(
        &self,
        context: &mut Context,
        _: types::ResumeSubscription,
    ) -> Result<types::ResumeSubscriptionResponse, ResumeSubscriptionFault> {
        self.reschedule(context, Some(elements::RESUME_FAILED_FAULT), |schedule| schedule.paused = false)
            .await?;
        Ok(types::ResumeSubscriptionResponse::default())
    }
}
