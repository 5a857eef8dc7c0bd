//! `receive`: acknowledging one batch of messages and getting the next, with or without a lease.

use std::{collections::HashSet, sync::atomic::Ordering, time::Duration};

use super::{AUDIT, Broker, Delivery, Event, EventKind, MAX_BATCH, access::SessionAccess};
use crate::{
    Caller, Error, Id, Millis, Reservation, SessionKind,
    clock::millis,
    settings::within,
    store::{Lease, Receive},
};

/// What a `receive` call asks for. It is done in the order of the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReceiveOptions {
    /// The ids of messages to remove. One that is not in the queue is passed over.
    pub ack: Vec<String>,
    /// The ids of messages to set aside, each with the reason.
    pub reject: Vec<(String, String)>,
    /// The ids of messages whose lease is to end `lease` from now, each with the count of deliveries that it came with.
    pub extend: Vec<(String, u32)>,
    /// The most messages to give.
    pub max: usize,
    /// How long to hold an empty reply. It is cut to a minute.
    pub wait: Duration,
    /// How long other `receive` calls pass over the messages that this one gives.
    pub lease: Option<Duration>,
    /// With `lease`: a message that has been leased this often is set aside, and not given.
    pub max_deliveries: Option<u32>,
    /// The batch is no larger than this can grow to cover. The call waits until it covers one message.
    pub reservation: Option<Reservation>,
}

impl Default for ReceiveOptions {
    fn default() -> Self {
        Self {
            ack: Vec::new(),
            reject: Vec::new(),
            extend: Vec::new(),
            max: 100,
            wait: Duration::ZERO,
            lease: None,
            max_deliveries: None,
            reservation: None,
        }
    }
}

/// What a `receive` call gives.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// In the order of the queue, each with how often it has been leased, this time included.
    pub messages: Vec<(Delivery, u32)>,
    /// The ids in `extend` whose lease is no longer the caller's, or whose message is gone.
    pub not_extended: Vec<String>,
}

impl Broker {
    /// Takes a batch from a subscription, provider request or consumer request session. The acknowledgements,
    /// rejections and extensions take effect together, before any waiting.
    pub async fn receive(
        &self,
        caller: &Caller,
        session: &str,
        options: ReceiveOptions,
    ) -> Result<Batch, Error> {
        let kinds = [SessionKind::Subscription, SessionKind::ProviderRequest, SessionKind::ConsumerRequest];
        self.receive_from(caller, session, &kinds, options).await
    }

    pub(super) async fn receive_from(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
        options: ReceiveOptions,
    ) -> Result<Batch, Error> {
        let mut batch = Batch::default();
        let mut receive = self.checked_receive(&options, &mut batch.not_extended)?;
        let id = Id::parse(session).ok_or(Error::NoSession)?;
        let waiter = self.0.waiters.join(id, if options.max == 0 { Duration::ZERO } else { options.wait });
        let mut is_first = true;
        loop {
            let woken = waiter.woken();
            let next = match self.receive_once(caller, session, kinds, &receive, &options, &mut batch).await {
                // A 503 would say that nothing was changed, and the acknowledgements have been.
                Err(Error::Unavailable(_) | Error::Damaged(_) | Error::InDoubt)
                    if !is_first && options.settles() =>
                {
                    return Ok(batch);
                }
                outcome => outcome?,
            };
            (receive, is_first) =
                (Receive { max: receive.max, reservation: receive.reservation, ..Receive::default() }, false);
            match next {
                _ if !batch.messages.is_empty() => return Ok(batch),
                LookAgain::WhenCovered { reservation, channel, bytes } => {
                    match reservation.cover(channel, bytes).await {
                        Err(_) if options.settles() => return Ok(batch),
                        covered => covered?,
                    }
                }
                LookAgain::AtOnce => tokio::task::yield_now().await,
                LookAgain::WhenWoken { next_lease_end } => {
                    let until_then = next_lease_end
                        .map(|end| Duration::from_millis((end - self.service_time()).max(1).cast_unsigned()));
                    // Another worker may have taken the message that it was covering.
                    drop(options.reservation.as_ref().map(Reservation::take));
                    if !waiter.sleep(woken, until_then).await {
                        return Ok(batch);
                    }
                }
            }
        }
    }

    /// Takes one step of the store, and adds what it gives to `batch`.
    async fn receive_once(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
        receive: &Receive,
        options: &ReceiveOptions,
        batch: &mut Batch,
    ) -> Result<LookAgain, Error> {
        let step = self.on_session(caller, session, kinds, |access| async move {
            let record = access.session.record.clone();
            if record.by_cursor {
                return Err(Error::parameter(
                    "This RC6 session reads by LastMessageID, and has no queue to receive from",
                )
                .into());
            }
            let until = options.lease.map(|lease| access.expected.service_time.saturating_add(millis(lease)));
            let lease = until.map(|until| Lease { until, max_deliveries: options.max_deliveries });
            let received = self
                .0
                .store
                .receive(access.expected, record.id, &Receive { lease, ..receive.clone() })
                .await?;
            for &message in &received.set_aside {
                let reason = match receive.reject.iter().any(|(rejected, _)| *rejected == message) {
                    true => "Its consumer rejected the message.",
                    false => "The message was leased too often without being acknowledged, or is damaged.",
                };
                self.report_set_aside(&access, message, reason);
            }
            Ok((record, received))
        });
        let (record, received) = step.await?;
        self.report_removed(record.id, &received.acknowledged);
        // Other workers may be asleep until a lease that has now been shortened or given back.
        if receive.extend.len() > received.not_extended.len() {
            self.0.waiters.wake(record.id);
        }
        batch.not_extended.extend(received.not_extended.iter().map(Id::to_string));
        let deliver = |(message, deliveries)| (Delivery::new(message, &record.spec.interest), deliveries);
        batch.messages = received.messages.into_iter().map(deliver).collect();
        if let Some((bytes, reservation)) = received.not_covered.zip(receive.reservation.clone()) {
            return Ok(LookAgain::WhenCovered { reservation, channel: record.channel, bytes });
        }
        Ok(match received.is_cut_short {
            true => LookAgain::AtOnce,
            false => {
                LookAgain::WhenWoken { next_lease_end: received.next_lease_end.filter(|_| receive.max > 0) }
            }
        })
    }

    /// The reason that is kept with the message may quote its payload, so the event has a fixed `reason` of its own.
    pub(super) fn report_set_aside(&self, access: &SessionAccess, message: Id, reason: &'static str) {
        let session = access.id();
        self.0.totals.messages_set_aside.fetch_add(1, Ordering::Relaxed);
        tracing::warn!(target: AUDIT, event = "set_aside", session = %session.handle(), id = %message);
        self.report(EventKind::SetAside, &access.channel, |event| Event {
            message: Some(message),
            ..event.by_session(Some(session)).because(reason)
        });
    }

    /// Checks the options, and gives the store's step without its lease. An id that cannot be one of this bus's is in
    /// no queue, so it is passed over, or put in `not_extended`.
    fn checked_receive(
        &self,
        options: &ReceiveOptions,
        not_extended: &mut Vec<String>,
    ) -> Result<Receive, Error> {
        for (field, count) in
            [("ack", options.ack.len()), ("reject", options.reject.len()), ("extend", options.extend.len())]
        {
            if count > MAX_BATCH {
                return Err(Error::parameter(format!(
                    "{field} has {count} entries; give at most {MAX_BATCH} at a time"
                )));
            }
        }
        if options.max > MAX_BATCH {
            return Err(Error::parameter(format!("max is {}; it can be at most {MAX_BATCH}", options.max)));
        }
        if options.max_deliveries == Some(0) {
            return Err(Error::parameter(
                "maxDeliveries is 0, which would set every message aside; give 1 or more",
            ));
        }
        for (field, is_given) in
            [("maxDeliveries", options.max_deliveries.is_some()), ("extend", !options.extend.is_empty())]
        {
            if is_given && options.lease.is_none() {
                return Err(Error::parameter(format!(
                    "{field} is given without lease; add the seconds for the lease"
                )));
            }
        }

        let mut receive =
            Receive { max: options.max, reservation: options.reservation.clone(), ..Receive::default() };
        // An id that comes again is passed over, as it would be once its first entry had taken effect.
        let mut removed = HashSet::new();
        for (index, id) in options.ack.iter().enumerate() {
            receive.ack.extend(message_id(id, || format!("ack[{index}]"))?.filter(|&id| removed.insert(id)));
        }
        for (index, (id, reason)) in options.reject.iter().enumerate() {
            self.check_reason(&format!("reject[{index}].reason"), reason)?;
            let id =
                message_id(id, || format!("reject[{index}].messageId"))?.filter(|&id| removed.insert(id));
            receive.reject.extend(id.map(|id| (id, reason.clone())));
        }
        let mut extended = HashSet::new();
        for (index, (text, deliveries)) in options.extend.iter().enumerate() {
            match message_id(text, || format!("extend[{index}].messageId"))? {
                Some(id) if extended.insert((id, *deliveries)) => receive.extend.push((id, *deliveries)),
                Some(_) => {}
                None => not_extended.push(text.clone()),
            }
        }
        Ok(receive)
    }

    pub(super) fn check_reason(&self, field: &str, reason: &str) -> Result<(), Error> {
        within(field, reason.len(), "bytes", "text_bytes", self.0.settings.limits.text_bytes)
    }
}

impl ReceiveOptions {
    /// Whether the call changes anything by id.
    fn settles(&self) -> bool {
        !(self.ack.is_empty() && self.reject.is_empty() && self.extend.is_empty())
    }
}

/// When a `receive` call that has found nothing should look again.
enum LookAgain {
    AtOnce,
    WhenCovered { reservation: Reservation, channel: Id, bytes: u64 },
    WhenWoken { next_lease_end: Option<Millis> },
}

/// `field` names the entry, for the error.
fn message_id(text: &str, field: impl FnOnce() -> String) -> Result<Option<Id>, Error> {
    if text.trim().is_empty() {
        return Err(Error::parameter(format!("{} is blank; give a message's id", field())));
    }
    Ok(Id::parse(text))
}
