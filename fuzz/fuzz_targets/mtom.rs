//! The first line is a `Content-Type` and the rest a body. What is unpacked from them is the same after it is packed
//! and unpacked again.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(end) = memchr::memchr(b'\n', input) else { return };
    isbm_wire::soap::fuzzing::check_mtom(&input[..end], &input[end + 1..]);
});
