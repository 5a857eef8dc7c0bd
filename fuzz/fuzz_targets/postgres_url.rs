//! Any text is split into parameters or refused without a panic, and any bytes come back whole from each part of
//! a URL in which they are percent-encoded. Only the parser is compiled in, so nothing connects or reads a file.

#![no_main]

#[allow(dead_code, reason = "the broker uses the rest")]
#[path = "../../broker/src/store/durable/postgres/parameters.rs"]
mod parameters;
#[path = "../../broker/src/store/durable/postgres/url.rs"]
mod url;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = url::parse(&String::from_utf8_lossy(bytes));
    let part = percent_encode(bytes, NON_ALPHANUMERIC);
    let parsed = url::parse(&format!("postgres://{part}:{part}@{part}:5433/{part}?options={part}")).unwrap();
    for name in ["user", "password", "host", "dbname", "options"] {
        assert_eq!(parsed.bytes(name).unwrap_or_default(), bytes, "{name}");
    }
});
