//! Path segments that mix text and parameters, such as `{name}.json` or `{from}..{to}`.

/// Whether the segment has a parameter and something more.
pub(super) fn is_mixed(template: &str) -> bool {
    template.contains('{') && !(template.starts_with('{') && template.find('}') == Some(template.len() - 1))
}

/// The still escaped value of each parameter, by name, if `given` fits the template. No value is empty,
/// and the earlier of two parameters takes as much as it can.
pub(super) fn capture<'t, 'g>(template: &'t str, given: &'g str) -> Option<Vec<(&'t str, &'g str)>> {
    // Texts and names take turns, with a text at each end.
    let pieces: Vec<_> = template.split(['{', '}']).collect();
    let mut rest = given.strip_prefix(pieces[0])?.strip_suffix(pieces[pieces.len() - 1])?;
    let mut values = Vec::new();
    for index in (1..pieces.len() - 1).step_by(2).rev() {
        let (before, value) = if index == 1 { ("", rest) } else { rest.rsplit_once(pieces[index - 1])? };
        values.push((pieces[index], Some(value).filter(|value| !value.is_empty())?));
        rest = before;
    }
    Some(values)
}
