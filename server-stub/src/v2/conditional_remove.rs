//! Removing a message only if it is the one that `If-Match` names, which makes a remove safe to repeat. REST
//! and SOAP both use it.

use isbm_broker::{Error, SessionKind};
use isbm_wire::http::Context;

use crate::app::App;
use crate::operations::session_id;

pub(super) async fn remove(
    app: &App,
    context: &Context,
    session: &str,
    kind: SessionKind,
    request_id: Option<&str>,
    if_match: Option<&str>,
) -> Result<(), Error> {
    let session = session_id(session)?;
    let ids = if_match.map(matching_ids).unwrap_or_default();
    app.call(context, async |caller| {
        let remove = |only| app.broker.remove(caller, session, kind, request_id, only);
        let mut removed = remove(ids.first().copied().flatten()).await;
        for only in ids.iter().skip(1) {
            if removed == Err(Error::NotHead) {
                removed = remove(*only).await;
            }
        }
        removed
    })
    .await
}

/// The ids in an `If-Match`, with or without their quotes. `None` stands for any message.
fn matching_ids(if_match: &str) -> Vec<Option<&str>> {
    const MAX_TAGS: usize = 16;
    let ids = if_match.split(',').take(MAX_TAGS).map(|tag| match tag.trim() {
        "*" => None,
        // A proxy that compresses a reply marks its tag as weak.
        tag => Some(tag.trim_start_matches("W/").trim_matches('"')),
    });
    ids.collect()
}
