//! Changing the master key, while servers run.
//!
//! Each stage is a commit, and the old key is never destroyed, so the store can be read wherever a rotation
//! is cut off. Running it again goes on from there.
//!
//! 1. A new key is made, and named in the store as the next.
//! 2. Each running server reports that it has that key.
//! 3. It becomes the current key, under a lock that excludes every post. Posts for the old key are refused
//!    from then on, and their servers encrypt them anew.
//! 4. Each message's own key is wrapped anew. The payloads stay as they are.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use tokio::time::Instant;

use super::{
    Durability::{Synced, Unsynced},
    Failure, Lane, Prefetch, SqlStore, Value,
    batch::ROWS_PER_STEP,
    modify, query,
    rows::MasterKeysRow,
    step,
    steps::SERVER_TIMEOUT,
    values,
    writes::UPDATE_BODY_KEY,
};
use crate::{
    Clock, Id, Millis, OpenError,
    cipher::Secret,
    store::{
        StoreError, StoreResult,
        durable::keys::{KeyLocation, Keyring},
    },
};

/// What a rotation did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rotation {
    /// The id of the key that now protects the store.
    pub key: String,
    /// How many messages' keys were wrapped anew.
    pub messages: u64,
}

impl From<StoreError> for OpenError {
    fn from(error: StoreError) -> Self {
        let reason = crate::Error::from(error);
        Self::new(format!("the rotation was cut off, and no data is lost; run it again. {reason}"))
    }
}

impl SqlStore {
    /// `served` says that a server is known to be running, whether or not the store lists it.
    pub async fn rotate(
        &self,
        secret: Secret,
        to: KeyLocation,
        served: bool,
        clock: &Clock,
    ) -> Result<Rotation, OpenError> {
        let read = step(|batch| Box::pin(async { Ok(batch.master_keys.clone()) }));
        let MasterKeysRow { current, next, .. } =
            self.submit(Lane::Lookups, Prefetch::default(), Synced, read).await?;
        let begun = next.clone();
        let choose = move |keyring: &Keyring| {
            let begun = begun.filter(|key| KeyLocation::of(key) == to && keyring.has(key));
            let key = begun.map_or_else(|| keyring.new_key(to), Ok)?;
            Ok::<_, String>((Bytes::from(keyring.wrap(&key, &secret)?), key))
        };
        let (wrapped, key) = self.keyring.off_thread(choose).await.map_err(OpenError::new)?;

        self.change_keys(next, modify!("UPDATE isbm_store SET next_key = $1", key.clone())).await?;
        if current != key {
            self.wait_for_servers(&key, served, clock).await?;
            let switch =
                modify!("UPDATE isbm_store SET current_key = $1, wrapped_secret = $2", key.clone(), wrapped);
            self.change_keys(Some(key.clone()), switch).await?;
        }
        let messages = self.wrap_messages_anew(&key).await?;
        self.change_keys(Some(key.clone()), modify!("UPDATE isbm_store SET next_key = NULL")).await?;
        Ok(Rotation { key: key.to_string(), messages })
    }

    /// Runs `change` under the lock that excludes everything, unless another rotation has got in between.
    async fn change_keys(
        &self,
        expected_next: Option<Arc<str>>,
        change: super::Query,
    ) -> Result<(), OpenError> {
        let change = step(move |batch| {
            Box::pin(async move {
                if batch.master_keys.next != expected_next {
                    return Err(StoreError::Stale.into());
                }
                batch.query(change).await?;
                Ok(())
            })
        });
        match self.submit(Lane::MasterKeys, Prefetch::default(), Synced, change).await {
            Err(StoreError::Stale) => Err(OpenError::new("another rotation is running; let it finish")),
            changed => Ok(changed?),
        }
    }

    /// Waits until every running server has the key. It waits a little longer than [`SERVER_TIMEOUT`], so that a
    /// server that has just died does not count.
    async fn wait_for_servers(&self, key: &Arc<str>, served: bool, clock: &Clock) -> Result<(), OpenError> {
        let deadline = Instant::now() + Duration::from_millis(SERVER_TIMEOUT.cast_unsigned() + 2_000);
        loop {
            let select =
                query!("SELECT ready_for FROM isbm_servers WHERE seen_at > $1", clock.now() - SERVER_TIMEOUT);
            let servers = self.query(Lane::Lookups, select).await?;
            let ready: Vec<Option<Arc<str>>> =
                servers.into_iter().map(|mut row| row.take()).collect::<Result<_, _>>()?;
            let lacking = ready.iter().filter(|ready| ready.as_ref() != Some(key)).count();
            let lacking = if self.shared { lacking } else { usize::from(served && lacking == ready.len()) };
            if lacking == 0 {
                return Ok(());
            }
            if Instant::now() > deadline {
                let remedy = match KeyLocation::of(key) {
                    KeyLocation::File => "Copy the key file, which now has it, to each server",
                    KeyLocation::Module => "Give each server the PKCS#11 token, or stop it",
                };
                return Err(OpenError::new(format!(
                    "{lacking} running server(s) cannot find the new key {key}, so the old one is still in use. \
                     {remedy}, then run this again"
                )));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// A running server's part in a rotation: it records whether it can find the next key.
    pub(super) async fn report_on_key(&self, key: Arc<str>, now: Millis) -> StoreResult<()> {
        let ready = self.keyring.off_thread(move |keyring| keyring.has(&key).then_some(key)).await;
        let report = modify!(
            "INSERT INTO isbm_servers (id, seen_at, ready_for) VALUES ($1, $2, $3) \
             ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at, ready_for = excluded.ready_for",
            self.context.server,
            now,
            ready
        );
        let report = step(|batch| Box::pin(async { Ok(batch.query(report).await.map(drop)?) }));
        self.submit(Lane::Upkeep, Prefetch::default(), Unsynced, report).await
    }

    async fn wrap_messages_anew(&self, key: &Arc<str>) -> StoreResult<u64> {
        let select = "SELECT b.position, m.channel, b.key_id, b.wrapped_key FROM (SELECT position, key_id, \
            wrapped_key FROM isbm_bodies WHERE position > $1 AND position <= $2 ORDER BY position LIMIT $3) b \
            JOIN isbm_messages m ON m.position = b.position ORDER BY b.position";
        // Later messages are for the new key already, and may come faster than this could follow them.
        let last = self.query(Lane::Listings, query!("SELECT max(position) FROM isbm_bodies")).await?.pop();
        let last: Option<i64> = self.decoded(|| last.map_or(Ok(None), |mut row| row.take()))?;
        let (mut after, mut count) = (0i64, 0);
        loop {
            let rows = self.query(Lane::Listings, query!(select, after, last, ROWS_PER_STEP)).await?;
            if rows.is_empty() {
                return Ok(count);
            }
            let new = key.clone();
            let wrap = move |keyring: &Keyring| {
                let mut by_channel = BTreeMap::<Id, Vec<Vec<Value>>>::new();
                for mut row in rows {
                    after = row.take()?;
                    let (channel, old): (Id, Option<Arc<str>>) = (row.take()?, row.take()?);
                    let Some(old) = old.filter(|old| *old != new) else { continue };
                    let own = keyring.unwrap(&old, &row.take::<Bytes>()?).map_err(Failure::unavailable)?;
                    let wrapped = Bytes::from(keyring.wrap(&new, &own).map_err(Failure::unavailable)?);
                    by_channel.entry(channel).or_default().push(values![after, new.clone(), wrapped]);
                }
                Ok((after, by_channel))
            };
            let by_channel;
            (after, by_channel) = self.with_keyring(false, wrap).await?;
            for (channel, rows) in by_channel {
                count += rows.len() as u64;
                let key = key.clone();
                let update = step(move |batch| {
                    Box::pin(async move {
                        // A later rotation has taken over, and this one must not undo its work.
                        if batch.master_keys.current == key {
                            rows.into_iter().for_each(|row| batch.write(&UPDATE_BODY_KEY, row));
                        }
                        Ok(())
                    })
                });
                self.on_channel(channel, Prefetch::default(), update).await?;
            }
        }
    }
}
