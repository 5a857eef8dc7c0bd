//! Keeps connections within the process's limit on open files, so that the store can always open its own.

use std::num::NonZeroUsize;

use crate::Config;

/// Files that are left for the store, its keys, certificates and name lookups.
const KEPT_FILES: usize = 128;

/// Lowers `http.connections` and `callbacks.connections` if there are too few files for both.
pub(crate) fn fit_connections(config: &mut Config) {
    let Some(limit) = limit() else { return };
    let (http, callbacks) = (&mut config.keys.http, &mut config.keys.callbacks);
    let usable = limit - KEPT_FILES.min(limit / 2);
    let wanted = http.connections.get().saturating_add(callbacks.connections().get());
    if wanted <= usable {
        return;
    }
    let at_most =
        |wanted: NonZeroUsize, room| wanted.min(NonZeroUsize::new(room).unwrap_or(NonZeroUsize::MIN));
    let outgoing =
        at_most(callbacks.connections(), (usable / 4).max(usable.saturating_sub(http.connections.get())));
    http.connections = at_most(http.connections, usable.saturating_sub(outgoing.get()));
    callbacks.connections = Some(outgoing);
    tracing::warn!(
        limit,
        http.connections,
        callbacks.connections = outgoing,
        "the limit on open files allows only this many connections; raise it to {}",
        wanted.saturating_add(KEPT_FILES)
    );
}

#[cfg(unix)]
fn limit() -> Option<usize> {
    rlimit::Resource::NOFILE.get_soft().ok()?.try_into().ok()
}

#[cfg(not(unix))]
fn limit() -> Option<usize> {
    None
}
