//! What the administrator can do with set-aside messages. The server decides who the administrator is.

use super::{
    AUDIT, Broker, Delivery,
    access::{AttemptError, SessionAccess},
};
use crate::{Caller, Disposal, Error, Id, SessionKind, SetAsideMessage};

impl Broker {
    /// Sets aside the message that a read would give, which frees a client that fails on it again and again. With
    /// `only`, it does so just if that is the message. Gives the id of the message that was set aside.
    pub async fn set_head_aside(
        &self,
        session: Id,
        only: Option<Id>,
        reason: &str,
    ) -> Result<Option<Id>, Error> {
        self.check_reason("reason", reason)?;
        self.administer(session, |access| async move {
            let set_aside = self.0.store.set_head_aside(access.expected, session, only, reason).await?;
            Ok(set_aside.inspect(|&id| {
                self.report_set_aside(&access, id, "The administrator set the message aside.")
            }))
        })
        .await
    }

    /// Up to `limit` of a session's set-aside messages in the order of their posting, from after the position `after`.
    pub async fn list_set_aside(
        &self,
        session: Id,
        after: i64,
        limit: usize,
    ) -> Result<Vec<SetAsideMessage>, Error> {
        self.administer(session, |access| async move {
            Ok(self.0.store.list_set_aside(access.expected, session, after, limit).await?)
        })
        .await
    }

    /// One of a session's set-aside messages, whole.
    pub async fn read_set_aside(&self, session: Id, message: Id) -> Result<Option<Delivery>, Error> {
        self.administer(session, |access| async move {
            let stored = self.0.store.read_set_aside(access.expected, session, message).await?;
            Ok(stored.map(|stored| Delivery::new(stored, &access.session.record.spec.interest)))
        })
        .await
    }

    /// Puts a set-aside message back, or discards it. Says whether the session had it set aside.
    pub async fn dispose(&self, session: Id, message: Id, disposal: Disposal) -> Result<bool, Error> {
        let dispose = self.administer(session, |access| async move {
            Ok(self.0.store.dispose(access.expected, session, message, disposal).await?)
        });
        if !dispose.await? {
            return Ok(false);
        }
        let event = match disposal {
            Disposal::Discard => "discarded",
            Disposal::PutBack => {
                self.0.waiters.wake(session);
                self.0.callback_workers.wake(session);
                "put_back"
            }
        };
        tracing::warn!(target: AUDIT, event, session = %session.handle(), id = %message);
        Ok(true)
    }

    /// Runs `step` on a session of any kind, as the administrator.
    pub(super) async fn administer<T, F: Future<Output = Result<T, AttemptError>>>(
        &self,
        session: Id,
        step: impl Fn(SessionAccess) -> F,
    ) -> Result<T, Error> {
        self.on_session(&Caller::administrator(), &session.to_string(), &SessionKind::ALL, step).await
    }
}
