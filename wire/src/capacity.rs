//! Works out how much capacity a buffer needs, so that a large payload is not copied again and again as it
//! grows.

/// The capacity that a writer reserves for a value of this length, with a little extra for the markup that
/// follows it.
pub(crate) fn for_value(length: usize) -> usize {
    length + length / 256 + 512
}

/// The length of a text once it is escaped. `added` gives the number of bytes that escaping adds to each
/// byte.
///
/// It must be at most 7. Then the sum for 32 bytes fits in a `u8`, and the compiler can use vector
/// instructions.
pub(crate) fn escaped_length(text: &str, added: impl Fn(u8) -> u8) -> usize {
    let chunks = text.as_bytes().chunks(32);
    text.len()
        + chunks.map(|chunk| usize::from(chunk.iter().fold(0, |sum, &b| sum + added(b)))).sum::<usize>()
}

/// Frees a decoded text's spare capacity if that is more than half of it.
///
/// A reader reserves the length of the source, which can be mostly escapes. The text may be kept for a long
/// time, and the memory limits count only its length.
pub(crate) fn shrink_if_wasteful(text: &mut String) {
    if text.capacity() / 2 > text.len() {
        text.shrink_to_fit();
    }
}
