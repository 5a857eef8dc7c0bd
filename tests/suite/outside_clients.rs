//! Clients that other people wrote, built from the published descriptions or from ours.

use crate::rig::{run_python, start};

const CONFIG: &str = "admin = 'root:toor'";

async fn run_zeep(revision: &str) {
    let reference =
        std::env::var("ISBM_REFERENCE").expect("ISBM_REFERENCE names the folder that holds published/");
    let (server, _) = start(CONFIG).await;
    run_python("zeep_client.py", &[server.url(), &format!("{reference}/published"), revision]).await;
}

#[tokio::test]
#[ignore = "needs Python with zeep, and the published files"]
async fn zeep_runs_every_operation_and_fault_of_the_published_2_0_wsdls() {
    run_zeep("2.0").await;
}

#[tokio::test]
#[ignore = "needs Python with zeep, and the published files"]
async fn zeep_runs_every_operation_and_fault_of_the_published_2_1_wsdls() {
    run_zeep("2.1").await;
}

#[tokio::test]
#[ignore = "needs Python with zeep"]
async fn zeep_runs_every_operation_and_fault_of_the_served_wsdls() {
    let (server, _) = start(CONFIG).await;
    run_python("zeep_client.py", &[server.url()]).await;
}

#[tokio::test]
#[ignore = "needs Python with Schemathesis"]
async fn schemathesis_finds_no_error_and_no_reply_outside_the_document() {
    // It makes up listener URLs, and none of them may be called.
    let (server, _) = start(&format!("{CONFIG}\ncallbacks.deny = ['0.0.0.0/0', '::/0']")).await;
    run_python("schemathesis_run.py", &[server.url()]).await;
}
