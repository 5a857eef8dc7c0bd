//! Calls that a browser makes for a page.

use isbm_server::Config;

use super::administered;
use crate::rig::Binding::Rest;
use crate::rig::{Binding, Operation};

const HMI: &str = "https://hmi.example";

#[tokio::test]
async fn a_foreign_page_changes_nothing_in_any_binding() {
    let (server, caller, admin) = administered("").await;
    let create = Operation::create_channel("/c", "Publication", &[]);
    let longer = format!("{}.hmi.example", server.url());
    for origin in [HMI, "null", "", "http://127.0.0.1:1", &longer, "\u{e9}"] {
        for binding in Binding::ALL {
            let refused = caller.header("origin", origin).call(binding, &create).await.expect(403);
            assert!(refused.reason().contains("allowed_origins"));
            assert_eq!(refused.header("access-control-allow-origin"), "");
        }
        admin
            .header("origin", origin)
            .rest("POST", "/admin/channels", r#"{"uri":"c","channelType":"Request"}"#)
            .await
            .expect(403);
    }
    assert_eq!(caller.get("/channels").await.text, "[]");
    caller.header("origin", server.url()).call(Rest, &create).await.expect(201);
}

#[tokio::test]
async fn a_name_is_the_bus_s_own_only_where_the_config_says_so() {
    for (config, status) in [("", 403), ("public_url = 'http://bus.example/isbm'", 200)] {
        let (_server, caller, admin) = administered(config).await;
        let from_page = |caller: &crate::rig::Caller| {
            caller.header("host", "bus.example").header("origin", "http://bus.example")
        };
        from_page(&caller).get("/channels").await.expect(status);
        from_page(&admin).get("/admin/status").await.expect(200);
    }
}

#[tokio::test]
async fn an_allowed_page_gets_cors_on_the_bus_and_never_the_admin_api() {
    for allowed in ["HTTPS://hmi.example:443/", "*"] {
        let (_server, caller, admin) =
            administered(&format!("base_path = '/r'\nallowed_origins = ['{allowed}']")).await;
        let page = caller.header("origin", HMI);
        let asking = page
            .header("access-control-request-method", "DELETE")
            .header("access-control-request-headers", "if-match");
        let terms = asking.send("OPTIONS", "/r/sessions/s/publication", "").await.expect(204);
        assert_eq!(terms.header("access-control-allow-origin"), HMI);
        assert_eq!(terms.header("access-control-allow-headers"), "if-match");
        assert!(terms.header("access-control-allow-methods").contains("DELETE"));
        for (path, status) in [("/r/channels", 200), ("/r/channels/missing", 404)] {
            let reply = page.get(path).await.expect(status);
            assert_eq!([reply.header("access-control-allow-origin"), reply.header("vary")], [HMI, "origin"]);
            assert!(reply.header("access-control-expose-headers").contains("etag"));
            assert_eq!(reply.header("access-control-allow-credentials"), "");
        }
        for path in ["/admin/status", "/r/admin/status"] {
            admin.header("origin", HMI).get(path).await.expect(403);
        }
        caller.header("origin", "http://hmi.example").get("/r/channels").await.expect(if allowed == "*" {
            200
        } else {
            403
        });
    }
}

#[test]
fn an_allowed_origin_that_could_never_match_is_a_config_error() {
    for wrong in
        ["hmi.example", "https://hmi.example/app", "https://*.example", "null", "https://u:p@hmi.example"]
    {
        let error = Config::from_toml(&format!("allowed_origins = ['{wrong}']")).unwrap_err().to_string();
        assert!(error.contains("allowed_origins") && error.contains("https://hmi.example:8443"), "{error}");
    }
    let error = Config::from_toml(&format!("allowed_origins = '{HMI}'")).unwrap_err().to_string();
    assert!(error.ends_with("`allowed_origins`: write a list, in [brackets]"), "{error}");
}
