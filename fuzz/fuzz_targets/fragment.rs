//! What passes as a fragment goes into envelopes unescaped, so another parser must accept it there.

#![no_main]

use isbm_wire::xml::Fragment;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(fragment) = Fragment::parse(text) else { return };
    let kept = fragment.into_string();
    assert_eq!(Fragment::parse(&kept).unwrap().into_string(), kept);
    let wrapped = format!("<Body>{kept}</Body>");
    let document = match roxmltree::Document::parse(&wrapped) {
        // The prefix xml is always bound, but roxmltree knows that only of attributes.
        Err(roxmltree::Error::UnknownNamespace(prefix, _)) if prefix == "xml" => return,
        parsed => parsed.unwrap_or_else(|error| panic!("{error}: {kept:?}")),
    };
    assert_eq!(document.root_element().children().filter(|node| node.is_element()).count(), 1);
});
