//! How much a buffer reserves, so that a large payload is not copied as it grows.

/// What a writer reserves for a value of this length, and for the little that follows a payload.
pub(crate) fn for_value(length: usize) -> usize {
    length + length / 256 + 512
}

/// The length of a text once it is escaped. `added` gives the bytes by which each grows, at most 7, so that a
/// chunk's sum fits a byte and becomes vector code.
pub(crate) fn escaped_length(text: &str, added: impl Fn(u8) -> u8) -> usize {
    let chunks = text.as_bytes().chunks(32);
    text.len()
        + chunks.map(|chunk| usize::from(chunk.iter().fold(0, |sum, &b| sum + added(b)))).sum::<usize>()
}

/// A reader reserves the length of a text's source, of which escapes can be nearly all. The text may be kept for
/// long, and limits count only its length.
pub(crate) fn drop_spare(text: &mut String) {
    if text.capacity() / 2 > text.len() {
        text.shrink_to_fit();
    }
}
