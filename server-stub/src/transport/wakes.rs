//! Spares a connection's task the polls that find nothing to do.
//!
//! hyper wakes its own task whenever a handler has read a body. Tokio takes that for a yield: it queues the task
//! again and rouses a second thread to steal it, which costs more than the rest of a small call. And each poll of
//! the task would look at its timer and at the signal to stop, behind locks that all connections share.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Context, Poll, Wake, Waker};

use futures_util::task::AtomicWaker;

/// How often a future is polled in one go before other tasks get their turn.
const POLLS: usize = 2;

const WAITING: u8 = 0;
const POLLING: u8 = 1;
const WOKEN: u8 = 2;

struct Signal {
    state: AtomicU8,
    task: AtomicWaker,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(WOKEN, AcqRel) == WAITING {
            self.task.wake();
        }
    }
}

/// Polls `future` only when it was woken itself, and again at once if that happened during a poll.
pub(super) fn sparing<F: Future + ?Sized>(
    mut future: Pin<&mut F>,
) -> impl Future<Output = F::Output> + Unpin {
    let signal = Arc::new(Signal { state: AtomicU8::new(WOKEN), task: AtomicWaker::new() });
    let waker = Waker::from(signal.clone());
    poll_fn(move |task| {
        signal.task.register(task.waker());
        let change = |from, to| signal.state.compare_exchange(from, to, AcqRel, Acquire).is_ok();
        for _ in 0..POLLS {
            if !change(WOKEN, POLLING) {
                return Poll::Pending;
            }
            let polled = future.as_mut().poll(&mut Context::from_waker(&waker));
            if polled.is_ready() || change(POLLING, WAITING) {
                return polled;
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};
    use std::pin::pin;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    #[derive(Default)]
    struct Task(AtomicUsize);

    impl Wake for Task {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn no_wake_is_lost_and_no_poll_is_wasted() {
        let (polls, own_wakes, kept) = (Cell::new(0), Cell::new(1), RefCell::new(None));
        let inner = pin!(poll_fn(|task| {
            polls.set(polls.get() + 1);
            kept.replace(Some(task.waker().clone()));
            if own_wakes.get() > 0 {
                own_wakes.set(own_wakes.get() - 1);
                task.waker().wake_by_ref();
            }
            Poll::<()>::Pending
        }));
        let (task, mut outer) = (Arc::new(Task::default()), sparing(inner));
        let mut polls_and_wakes = || {
            assert!(Pin::new(&mut outer).poll(&mut Context::from_waker(&task.clone().into())).is_pending());
            (polls.take(), task.0.swap(0, Relaxed))
        };
        assert_eq!(polls_and_wakes(), (2, 0), "its own wake is served in place");
        assert_eq!(polls_and_wakes(), (0, 0), "another's wake is not its own");

        kept.take().unwrap().wake();
        assert_eq!(polls_and_wakes(), (1, 1), "a wake from outside reaches the task");

        own_wakes.set(POLLS);
        kept.take().unwrap().wake();
        assert_eq!(polls_and_wakes(), (POLLS, 2), "a busy future yields, and asks for another turn");
        assert_eq!(polls_and_wakes(), (1, 0));
    }
}
