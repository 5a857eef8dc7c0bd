//! Messages that a bus will never accept, such as one that is too large for it, or that a transform fails on.
//!
//! By default such a message is written to a folder, and its route goes on. With `on_refusal = "wait"` the route
//! stops at it. Either way it is logged.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use isbm_client::{Error, ErrorKind, FaultKind, Message, MessageId, Topic};

use super::error::{BridgeError, FatalError};
use super::route::Route;
use super::route_config::{BusChannel, OnRefusal};
use crate::private_files;

/// Why a message will never reach its bus.
#[derive(Clone, Copy)]
pub enum Refusal<'a> {
    ByBus(&'a Error),
    ByTransform(&'a str),
}

/// Whether the message itself is at fault. A missing channel, a wrong token or a full queue is not.
pub fn is_permanent(error: &Error) -> bool {
    match error.kind() {
        ErrorKind::Invalid | ErrorKind::Fault(FaultKind::Parameter) => true,
        ErrorKind::Refused => matches!(error.status(), Some(400 | 413 | 415)),
        _ => false,
    }
}

/// Succeeds once the message is safe on disk, and may be removed from its queue.
pub fn handle(
    route: &Route,
    refuser: &BusChannel,
    message: &Message,
    topics: &[Topic],
    request: Option<&MessageId>,
    refusal: Refusal,
) -> Result<(), BridgeError> {
    let id = &message.id;
    let (who, error) = match refusal {
        Refusal::ByBus(error) => (refuser.to_string(), error.to_string()),
        Refusal::ByTransform(reason) => ("the transform".to_owned(), reason.to_owned()),
    };
    if route.config.on_refusal == OnRefusal::Wait {
        return Err(BridgeError::Transient(format!(
            "{who} refuses message {id}, which holds up those after it: {error}"
        )));
    }
    let about = serde_json::json!({
        "route": route.name,
        "bus": refuser.bus.name,
        "channel": refuser.channel,
        "topics": topics,
        "message_id": id,
        "original_message_id": message.original_message_id,
        "request_message_id": request,
        "media_type": message.content.media_type(),
        "binary": message.content.is_binary(),
        "reason": error,
        "refused_at": jiff::Timestamp::now().to_string(),
    });
    // The id is the provider's text, so it is no file name.
    let (folder, name) = (&route.refused, route.key(&[id.as_str()]));
    let files = [("body", message.content.as_bytes()), ("json", &format!("{about:#}\n").into_bytes())];
    tokio::task::block_in_place(|| write(folder, &name, &files)).map_err(|cause| {
        FatalError(format!(
            "cannot keep a refused message in {}: {cause}; name another folder with `refused`",
            folder.display()
        ))
    })?;
    let file = folder.join(name).with_extension("body");
    tracing::error!(route = %route.name, message_id = %id, "{who} refuses a message, which is now in {}: {error}", file.display());
    Ok(())
}

/// A file that a crash cuts short is written again, since its message is then still queued.
fn write(folder: &Path, name: &str, files: &[(&str, &[u8])]) -> io::Result<()> {
    private_files::create_folder(folder)?;
    for (extension, bytes) in files {
        let mut file = File::create(folder.join(name).with_extension(extension))?;
        file.write_all(bytes).and_then(|()| file.sync_all())?;
    }
    private_files::sync_names(folder)
}

/// Keeps earlier refusals from being forgotten.
pub fn warn_if_any(folder: &Path) {
    let files = folder.read_dir().into_iter().flatten().flatten();
    let count =
        files.filter(|file| file.path().extension().is_some_and(|extension| extension == "body")).count();
    if count > 0 {
        tracing::warn!("refused messages are waiting in {}: {count}; post or delete them", folder.display());
    }
}
