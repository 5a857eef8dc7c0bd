//! An expiry means the same after it is written and read again, over REST or SOAP.

#![no_main]

use isbm_model::Expiry;
use isbm_wire::xsd::Duration;

const POSTED_AT: i64 = 1_800_000_000_000;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(duration) = text.parse::<Duration>() {
        assert!(duration.as_str().parse::<Expiry>().is_ok(), "SOAP takes {text:?}, and the bus does not");
    }
    let Ok(expiry) = text.parse::<Expiry>() else { return };
    let written = expiry.to_string();
    assert!(written.parse::<Duration>().is_ok(), "SOAP cannot carry {written:?}");
    let again: Expiry = written.parse().unwrap();
    assert_eq!(
        (again.is_negative(), again.after(POSTED_AT)),
        (expiry.is_negative(), expiry.after(POSTED_AT))
    );
    assert!(expiry.is_negative() || expiry.after(POSTED_AT).is_none_or(|end| end >= POSTED_AT));
});
