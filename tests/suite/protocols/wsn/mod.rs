//! WS-BaseNotification.

/// Like `on_every_store`, and also lists the rules for the test that validates all that they are sent.
macro_rules! validated_on_every_store {
    ($($rule:ident),* $(,)?) => {
        on_every_store!($($rule),*);

        pub(super) async fn run_all() {
            $(Box::pin($rule(Store::Memory)).await;)*
        }
    };
}

mod circles;
mod durability;
mod pull_points;
mod selection;
mod subscriptions;

use super::plant::Store;
use super::wire::SENT;
use crate::rig::run_python;

const UNKNOWN: &str = "ResourceUnknownFault";
const NOT_CREATED: &str = "SubscribeCreationFailedFault";

#[tokio::test]
#[ignore = "needs Python with lxml, and the published files"]
async fn every_message_and_fault_is_sent_and_is_valid_by_the_published_schemas() {
    let reference =
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/");
    circles::run_all().await;
    pull_points::run_all().await;
    selection::run_all().await;
    subscriptions::run_all().await;
    durability::fail_each_operation(Store::Sqlite).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, serde_json::to_vec(&*SENT.lock().unwrap()).unwrap()).unwrap();
    run_python("validate_wsn.py", &[&format!("{reference}/published"), file.path().to_str().unwrap()]).await;
}
