//! What is read from a REST body in XML is written as well-formed XML, and reads back the same.

#![no_main]

use isbm_wire::rest::{Body, Format, to_body};
use serde::{Deserialize, Serialize};

/// Has texts, numbers, lists and nesting, as the API's types do.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Item {
    name: Option<String>,
    count: Option<i64>,
    enabled: Option<bool>,
    #[serde(default)]
    topics: Vec<String>,
    #[serde(default)]
    items: Vec<Item>,
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(item) = Body::request(text, Format::Xml, 32, None).decode::<Item>() else { return };
    let written = String::from_utf8(to_body(&item, Format::Xml).unwrap()).unwrap();
    roxmltree::Document::parse(&written).unwrap_or_else(|error| panic!("{error}: {written:?}"));
    assert_eq!(Body::reply(&written, Format::Xml, 64).decode::<Item>().unwrap(), item);
});
