//! Our JSON reader takes the texts that serde_json takes, and finds the same value or string in them.

#![no_main]

use isbm_wire::rest::{Body, Format, Verbatim, to_body};
use serde_json::Value;
use serde_json::value::RawValue;

/// More than serde_json's own limit of 128.
const DEPTH: usize = 200;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let body = Body::reply(text, Format::Json, DEPTH);
    if body.is_empty() {
        return;
    }
    match (body.decode::<Verbatim>(), serde_json::from_str::<Value>(text)) {
        (Ok(ours), Ok(theirs)) => {
            let written = to_body(&ours, Format::Json).unwrap();
            assert_eq!(serde_json::from_slice::<Value>(&written).unwrap(), theirs);
            assert_eq!(ours.as_text(), theirs.as_str());
        }
        // A `Value` cannot hold all valid JSON, such as 1e999.
        (Ok(_), Err(_)) => drop(serde_json::from_str::<&RawValue>(text).unwrap()),
        (Err(error), Ok(theirs)) => assert!(theirs.is_null(), "{error}"),
        (Err(_), Err(_)) => {}
    }
});
