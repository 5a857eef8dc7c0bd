//! How much a buffer reserves, so that a large payload is not copied as it grows.

/// What a writer reserves for a value of this length, and for the little that follows a payload.
pub(crate) fn for_value(length: usize) -> usize {
    length + length / 256 + 512
}

/// A reader reserves the length of a text's source, of which escapes can be nearly all. The text may be kept for
/// long, and limits count only its length.
pub(crate) fn drop_spare(text: &mut String) {
    if text.capacity() / 2 > text.len() {
        text.shrink_to_fit();
    }
}
