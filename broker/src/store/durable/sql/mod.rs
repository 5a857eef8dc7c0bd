//! The durable store, written once for SQLite and PostgreSQL.
//!
//! # The way of a call
//!
//! 1. The broker calls a method of [`SqlStore`] (`store.rs`). That does the slow preparation, such as hashing and
//!    encrypting (`encoding.rs`), and submits a *step* to the engine as a [`Job`] (`job.rs`).
//! 2. The engine, which is in `sqlite` or `postgres`, gathers the jobs that are waiting. PostgreSQL opens a
//!    transaction for each channel, and locks that channel. SQLite runs them all in one. For each channel the engine
//!    makes a [`ChannelBatch`] (`batch.rs`), a cache of the rows in use.
//! 3. It runs each step on the batch. The steps are in `steps/`, and take their decisions from `store::rules`.
//! 4. It commits, syncs, and only then answers the jobs, unless a job's [`Durability`] allows less.
//!
//! So a channel's order of messages is its order of commits, and callers that come together share one sync.
//!
//! # The tables
//!
//! A message is stored once, as a row of `isbm_messages` and its payload in `isbm_bodies`. Its *position* is its
//! key, and its place in the channel's order. A session's queue is its rows in `isbm_queues`, which are called
//! *entries* and only point at messages. A message counts what refers to it, and is deleted when nothing does.
//!
//! A step that would touch a whole backlog, such as closing a session, only records what it means. The *sweep*
//! (`steps/sweeping.rs`) deletes the rows later, a few hundred at a time.
//!
//! | file | holds |
//! |---|---|
//! | `database.rs`, `statements.rs` | what an engine must offer, and the forms of statement |
//! | `rows.rs`, `writes.rs` | the tables' rows, and the statements that change them |
//! | `format.rs` | the stored form of records and message headers |
//! | `lookups.rs` | lookups and upkeep for the whole store |
//! | `opening.rs`, `rotation.rs` | creating and migrating the tables, and changing the master key |

mod batch;
mod database;
mod encoding;
mod format;
mod job;
mod lookups;
mod opening;
mod rotation;
mod rows;
mod statements;
mod steps;
mod store;
mod writes;

pub(crate) use batch::ChannelBatch;
pub(crate) use database::*;
pub(crate) use job::*;
pub(crate) use opening::{Unlocked, unlock};
pub use rotation::Rotation;
pub(crate) use statements::*;
pub(crate) use store::SqlStore;
