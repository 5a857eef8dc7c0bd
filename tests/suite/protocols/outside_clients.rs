//! Clients that other people wrote, on the older protocols.

use crate::rig::{run_python, start};

async fn run_zeep(revision: &str, published: bool) {
    let folder = published.then(|| {
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/")
            + "/published"
    });
    let (server, _) = start("").await;
    let arguments: Vec<_> = [server.url(), revision].into_iter().chain(folder.as_deref()).collect();
    run_python("zeep_isbm_1.py", &arguments).await;
}

#[tokio::test]
#[ignore = "needs Python with zeep, and the published files"]
async fn zeep_runs_every_operation_and_fault_of_the_published_1_0_wsdls() {
    run_zeep("1.0", true).await;
}

#[tokio::test]
#[ignore = "needs Python with zeep, and the published files"]
async fn zeep_runs_every_operation_and_fault_of_the_published_rc6_wsdls() {
    run_zeep("1.0-rc6", true).await;
}

#[tokio::test]
#[ignore = "needs Python with zeep"]
async fn zeep_runs_every_operation_and_fault_of_the_served_1_0_and_rc6_wsdls() {
    run_zeep("1.0", false).await;
    run_zeep("1.0-rc6", false).await;
}

#[tokio::test]
#[ignore = "needs Python with zeep"]
async fn zeep_uses_the_served_ws_notification_wsdls_without_the_web() {
    let (server, caller) = start("").await;
    caller.create("events", "Publication", &[]).await;
    run_python("zeep_wsn.py", &[server.url()]).await;
}

#[tokio::test]
#[ignore = "needs Python with onvif-zeep-async"]
async fn an_onvif_client_subscribes_is_notified_renews_and_unsubscribes() {
    let (server, caller) = start("").await;
    caller.create("events", "Publication", &[("viewer", "secret")]).await;
    run_python("onvif_client.py", &[server.url()]).await;
}
