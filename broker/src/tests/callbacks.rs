//! Order, retries and pushing.

use tokio::sync::{mpsc, oneshot};

use super::*;
use crate::SessionKind::*;

on_every_store!(
    a_failed_callback_is_retried_in_order_and_delays_no_other_session,
    a_dead_listener_is_owed_a_bounded_number_of_callbacks,
    a_push_is_removed_only_once_accepted_and_waits_while_paused,
);

type Call = (Callback, oneshot::Sender<Result<(), String>>);

/// Runs a bus, and hands its callbacks to the test to answer.
pub(crate) struct Listeners {
    calls: mpsc::UnboundedReceiver<Call>,
    clock: Clock,
    _running: tokio::task::JoinSet<()>,
}

impl CallbackSender for mpsc::UnboundedSender<Call> {
    async fn deliver(&self, callback: Callback) -> Result<(), String> {
        let (answer, answered) = oneshot::channel();
        let _ = self.send((callback, answer));
        answered.await.unwrap_or(Err("refused".into()))
    }
}

impl Listeners {
    pub fn start(broker: &Broker) -> Self {
        let (sender, calls) = mpsc::unbounded_channel();
        let mut running = tokio::task::JoinSet::new();
        running.spawn(broker.clone().run(sender));
        Self { calls, clock: broker.settings().clock.clone(), _running: running }
    }

    /// Dropping the call refuses it.
    pub async fn next(&mut self) -> Call {
        tokio::time::timeout(Duration::from_secs(60), self.calls.recv())
            .await
            .expect("a callback is due")
            .unwrap()
    }

    pub async fn accept(&mut self) -> Callback {
        let (callback, answer) = self.next().await;
        answer.send(Ok(())).unwrap();
        callback
    }

    /// Moves the clock until a call comes.
    pub async fn accept_retry(&mut self) -> Callback {
        for _ in 0..3_000 {
            if !self.calls.is_empty() {
                break;
            }
            self.clock.advance(Duration::from_millis(100));
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        self.accept().await
    }
}

fn listening(url: &str) -> SessionSpec {
    SessionSpec { listener: Some(url.into()), protocol_data: "binding".into(), ..on_topic(Subscription) }
}

async fn a_failed_callback_is_retried_in_order_and_delays_no_other_session(rig: &Rig) {
    let bus = rig.bus().await;
    let mut listeners = Listeners::start(&bus);
    let (slow, poster) = (bus.open(listening("slow")).await, bus.publisher().await);
    let first = bus.publish_on(&poster, Post { topics: topics(&["other", "t"]), ..text("1") }).await;
    let (callback, hanging) = listeners.next().await;
    assert_eq!((callback.session.to_string(), callback.protocol_data.as_str()), (slow, "binding"));
    assert_eq!(callback.kind, CallbackKind::Arrived { topics: topics(&["t"]), request_id: None });

    bus.open(listening("quick")).await;
    let second = bus.publish_on(&poster, text("2")).await;
    assert_eq!(listeners.accept().await.url, "quick");
    drop(hanging);
    assert_eq!(listeners.accept_retry().await.message.to_string(), first);
    assert_eq!(listeners.accept().await.message.to_string(), second);
    assert_eq!(bus.counts().callbacks_failed, 1);
}

async fn a_dead_listener_is_owed_a_bounded_number_of_callbacks(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.limits.pending_callbacks = 2).await;
    let (reader, poster) = (bus.open(listening("dead")).await, bus.publisher().await);
    let ids = [
        bus.publish_on(&poster, text("1")).await,
        bus.publish_on(&poster, text("2")).await,
        bus.publish_on(&poster, text("3")).await,
    ];
    bus.sweep().await.unwrap();
    assert_eq!(Listeners::start(&bus).accept().await.message.to_string(), ids[1]);
    assert_eq!(bus.head(&reader).await.unwrap(), "1");
}

async fn a_push_is_removed_only_once_accepted_and_waits_while_paused(rig: &Rig) {
    let bus = rig.bus().await;
    let mut listeners = Listeners::start(&bus);
    let session =
        bus.open(SessionSpec { push: true, interest: Interest::Everything, ..listening("consumer") }).await;
    let pause = async |paused| {
        bus.reschedule(&anyone(), &session, &[Subscription], |schedule| schedule.paused = paused)
            .await
            .unwrap()
    };
    let pushed = |callback: Callback| match callback.kind {
        CallbackKind::Push(delivery) => text_of(Some(*delivery)).unwrap(),
        other => panic!("{other:?}"),
    };
    pause(true).await;
    for post in [expiring("stale", "PT1S"), Post { topics: Vec::new(), ..text("1") }, text("2")] {
        bus.publish(&anyone(), &uri("/p"), post).await.unwrap();
    }
    bus.do_due_work(false).await.unwrap();
    bus.advance(1);
    assert!(!pause(false).await.schedule.paused);
    assert_eq!(pushed(listeners.next().await.0), "1");
    assert_eq!(pushed(listeners.accept_retry().await), "1");
    assert_eq!(pushed(listeners.accept().await), "2");
}
