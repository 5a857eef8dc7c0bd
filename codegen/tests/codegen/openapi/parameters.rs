//! Lists and objects as parameters, from a generated client to a generated server.

use isbm_wire::http::CallError;

use super::assert_has;
use super::workshop::{call, start};
use crate::golden::workshop::rest::api::{PutNoteRequest, SearchRequest};
use crate::golden::workshop::rest::types::{Filter, Page};

fn only_ids(ids: Vec<i64>) -> SearchRequest {
    let (tags, states, x_features) = Default::default();
    let (filter, page, labels, near, x_page, shift) = Default::default();
    SearchRequest { ids, tags, states, filter, page, labels, near, x_features, x_page, shift }
}

#[tokio::test]
async fn each_style_is_spelled_as_openapi_defines_it_and_read_back() {
    let page = |from, order: &str| Some(Page { from: Some(from), order: Some(order.into()) });
    let request = SearchRequest {
        ids: vec![1, -2],
        tags: vec!["a,b".into(), "é &".into()],
        states: vec!["new".into(), "on hold".into()],
        filter: Some(Filter { owners: Some(vec!["x".into(), "y".into()]), page: page(1, "[") }),
        page: page(2, "up"),
        labels: Some([("bay".into(), "4".into())].into()),
        near: page(3, "+"),
        x_features: vec!["fast".into(), "dry run".into()],
        x_page: page(4, "a=b"),
        shift: Some("late; night".into()),
    };
    let client = start().await;
    let reply = client.search(&request).await.unwrap().value;
    let url = "/jobs/1,-2?filter%5Bowners%5D=x&filter%5Bowners%5D=y&filter%5Bpage%5D%5Bfrom%5D=1\
        &filter%5Bpage%5D%5Border%5D=%5B&bay=4&near=%7B%22from%22%3A3%2C%22order%22%3A%22%2B%22%7D&from=2&order=up\
        &states=new%7Con%20hold&tags=a%2Cb,%C3%A9%20%26";
    let headers = r#"[Some("fast,dry run"), Some("from=4,order=a=b"), Some("shift=late%3B%20night")]"#;
    assert_eq!(reply, format!("{request:?}\n{url}\n{headers}"));

    let bare = only_ids(vec![7]);
    assert_eq!(client.search(&bare).await.unwrap().value, format!("{bare:?}\n/jobs/7\n[None, None, None]"));
}

#[tokio::test]
async fn a_value_that_would_be_read_back_differently_is_not_sent() {
    let (client, one) = (start().await, || only_ids(vec![1]));
    for request in [
        only_ids(Vec::new()),
        SearchRequest { states: vec!["a|b".into()], ..one() },
        SearchRequest { tags: vec![String::new()], ..one() },
        SearchRequest { x_features: vec!["a,b".into()], ..one() },
        SearchRequest { x_features: vec![" a".into()], ..one() },
        SearchRequest { labels: Some([("from".into(), "1".into())].into()), ..one() },
    ] {
        assert!(matches!(client.search(&request).await, Err(CallError::Invalid(_))), "{request:?}");
    }
    let note = PutNoteRequest { name: "a".into(), format: "tar.gz".into(), body: String::new() };
    assert!(matches!(client.put_note(&note).await, Err(CallError::Invalid(_))));
}

#[tokio::test]
async fn other_clients_spellings_are_read_and_a_bad_one_is_named() {
    let client = start().await;
    let deep = format!("1?filter{}=1", "[page]".repeat(500));
    for (rest, status, text) in [
        ("1?states=a|b&tags=x,y&tags=z", 200, r#"tags: ["x", "y", "z"]"#),
        ("1?filter[owners][]=a&filter[owners][]=b", 200, r#"owners: Some(["a", "b"])"#),
        ("1?filter[owners][10]=b&filter[owners][9]=a", 200, r#"owners: Some(["a", "b"])"#),
        ("1,x", 400, "ids[1]: expected a whole number"),
        ("1?from=1&from=2", 400, "page.from: it is given more than once"),
        ("1?filter[page][from]=x", 400, "filter.page.from: expected a whole number"),
        ("1?filter[page]=1&filter[page][from]=1", 400, "filter.page: "),
        ("1?filter[page=1", 400, "filter: expected a property's name in brackets"),
        ("1?near={", 400, "near: "),
        ("1?tags=%FF", 400, "tags: its %-escapes are not UTF-8"),
        (&deep, 400, "nested deeper than the limit"),
    ] {
        let reply = call(&client, &format!("GET /jobs/{rest}"), "", "").await;
        assert_eq!(reply.0, status, "{rest}: {reply:?}");
        assert_has(&reply.2, &[text]);
    }
}
