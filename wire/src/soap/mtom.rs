//! MTOM: an envelope and its binary values as the parts of one `multipart/related` body.
//!
//! The root part is the envelope. Each other part is an attachment, which the envelope refers to by its
//! `Content-ID`; [`xop`] resolves and writes those references. This module only cuts a body into its
//! parts and puts one together. The whole body has been read by then, so attachments count toward its limit.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderMap, header};
use memchr::memmem;

use super::Version;
use super::random::random;
use crate::http::{charset, decode_text, media_type};
use crate::xml::xop::{self, Attachments};
use crate::xml::{Error, quoted};
use crate::xsd::Base64Binary;

const MOST_PARTS: usize = 1000;
const LONGEST_PART_HEADERS: usize = 16 << 10;
const ROOT_ID: &str = "envelope@xop.invalid";

/// A smaller body can share its memory with the connection's buffer.
const SMALLEST_SHARED_BODY: usize = 1 << 20;

/// Whether the sender asks for MTOM, by sending it.
pub(super) fn is_mtom(headers: &HeaderMap) -> bool {
    multipart_type(headers)
        .and_then(|text| parameter(text, "type"))
        .is_some_and(|root| root.eq_ignore_ascii_case("application/xop+xml"))
}

/// The version that a `Content-Type` names, for a fault about a body that cannot be read.
pub(super) fn announced_version(headers: &HeaderMap) -> Version {
    let soap12 =
        |text: &str| text.get(..20).is_some_and(|start| start.eq_ignore_ascii_case("application/soap+xml"));
    let is_soap12 = match multipart_type(headers) {
        // Some senders spell it as a draft of XOP did.
        Some(text) => ["start-info", "startinfo", "type"]
            .iter()
            .filter_map(|name| parameter(text, name))
            .any(|v| soap12(&v)),
        None => media_type(headers).is_some_and(soap12),
    };
    if is_soap12 { Version::Soap12 } else { Version::Soap11 }
}

/// The text of a body's envelope, and its attachments if the body is multipart.
pub(super) fn unpack<'a>(
    headers: &HeaderMap,
    body: &'a Bytes,
) -> Result<(Cow<'a, str>, Option<Box<Attachments>>), Error> {
    let Some(content_type) = multipart_type(headers) else {
        return Ok((decode_text(body, charset(headers)).map_err(Error::new)?, None));
    };
    let boundary = parameter(content_type, "boundary").filter(|boundary| !boundary.is_empty());
    let boundary = boundary.ok_or_else(|| Error::new("Content-Type: multipart/related needs a boundary"))?;
    let mut parts = split(body, &boundary)?;
    let start = parameter(content_type, "start").filter(|id| !id.is_empty());
    let root = parts.iter().position(|part| start.as_ref().is_none_or(|id| part.id == bare_id(id)));
    let root = parts.remove(root.ok_or_else(|| match &start {
        Some(id) => {
            Error::new(format_args!("no MIME part has the Content-ID {}, which start names", quoted(id)))
        }
        None => Error::new("the multipart body has no parts"),
    })?);

    let mut attachments = Box::<Attachments>::default();
    for Part { id, content, .. } in parts {
        let bytes = match content {
            Cow::Owned(decoded) => decoded.into(),
            // A value can be kept for long, and a slice keeps the whole body alive.
            Cow::Borrowed(slice)
                if body.len() >= SMALLEST_SHARED_BODY && slice.len() >= body.len() / 16 * 15 =>
            {
                body.slice_ref(slice)
            }
            Cow::Borrowed(slice) => Bytes::copy_from_slice(slice),
        };
        if attachments.0.insert(id.clone(), bytes).is_some() {
            return Err(Error::new(format_args!("two MIME parts have the Content-ID {}", quoted(&id))));
        }
    }
    let charset = parameter(&root.content_type, "charset").filter(|label| !label.is_empty());
    let text = match root.content {
        Cow::Borrowed(bytes) => decode_text(bytes, charset.as_deref()),
        Cow::Owned(bytes) => decode_text(&bytes, charset.as_deref()).map(|text| text.into_owned().into()),
    };
    Ok((text.map_err(Error::new)?, Some(attachments)))
}

/// The `Content-Type` and the body that carry an envelope and its attachments.
pub(super) fn pack(
    version: Version,
    envelope: &str,
    attachments: &[Bytes],
) -> Result<(String, Vec<u8>), Error> {
    // No sender can guess it, so no content holds it.
    let boundary = format!("part-{:032x}", u128::from_be_bytes(random()?));
    let soap = version.pick("text/xml", "application/soap+xml");
    let sizes = attachments.iter().map(Bytes::len).chain([envelope.len()]);
    let mut body = Vec::with_capacity(sizes.map(|size| size + 256).sum::<usize>() + 64);
    let mut add = |id: &str, content_type: &str, content: &[u8]| {
        let head = format!(
            "--{boundary}\r\nContent-Type: {content_type}\r\nContent-Transfer-Encoding: binary\r\n\
             Content-ID: <{id}>\r\n\r\n"
        );
        for piece in [head.as_bytes(), content, b"\r\n"] {
            body.extend_from_slice(piece);
        }
    };
    add(ROOT_ID, &format!("application/xop+xml; charset=utf-8; type=\"{soap}\""), envelope.as_bytes());
    for (index, bytes) in attachments.iter().enumerate() {
        add(&xop::content_id(index), "application/octet-stream", bytes);
    }
    body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
    let content_type = format!(
        "multipart/related; type=\"application/xop+xml\"; boundary=\"{boundary}\"; start=\"<{ROOT_ID}>\"; \
         start-info=\"{soap}\""
    );
    Ok((content_type, body))
}

/// The whole `Content-Type`, if it is `multipart/related`.
fn multipart_type(headers: &HeaderMap) -> Option<&str> {
    media_type(headers).filter(|name| name.eq_ignore_ascii_case("multipart/related"))?;
    headers.get(header::CONTENT_TYPE)?.to_str().ok()
}

/// One parameter of a `Content-Type`. A quoted value can hold semicolons and escaped quotes.
fn parameter(content_type: &str, wanted: &str) -> Option<String> {
    let mut rest = content_type.split_once(';')?.1;
    loop {
        let (name, after) = rest.split_once('=')?;
        let mut value = String::new();
        if let Some(inside) = after.trim_start().strip_prefix('"') {
            let mut characters = inside.chars();
            while let Some(character) = characters.next().filter(|character| *character != '"') {
                value.push(if character == '\\' { characters.next()? } else { character });
            }
            rest = characters.as_str();
        } else {
            let (plain, more) = after.split_once(';').unwrap_or((after, ""));
            value.push_str(plain.trim());
            rest = more;
        }
        if name.rsplit(';').next()?.trim().eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
    }
}

fn bare_id(id: &str) -> &str {
    id.trim().trim_start_matches('<').trim_end_matches('>')
}

struct Part<'a> {
    /// Without its angle brackets.
    id: String,
    content_type: String,
    content: Cow<'a, [u8]>,
}

/// Cuts a body at its boundary lines.
fn split<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<Part<'a>>, Error> {
    // An editor puts one before a body that is written by hand.
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let marker = format!("--{boundary}");
    let mut parts = Vec::new();
    // Where the current part starts, and the line end before the boundary that closes it. MIME demands CRLF,
    // but a hand-written body has LF. The first boundary line settles it, since content can end in a CR.
    let mut open: Option<(usize, &[u8])> = None;
    for at in memmem::find_iter(body, &marker).filter(|at| *at == 0 || body[at - 1] == b'\n') {
        let after = &body[at + marker.len()..];
        let (is_last, after) = after.strip_prefix(b"--").map_or((false, after), |after| (true, after));
        let after = &after[after.iter().take_while(|byte| b" \t".contains(byte)).count()..];
        let line_end: &[u8] = match after {
            [b'\r', b'\n', ..] => b"\r\n",
            [b'\n', ..] => b"\n",
            [] if is_last => b"",
            _ => continue,
        };
        if let Some((start, before)) = open {
            let Some(part) = body[start..at].strip_suffix(before) else { continue };
            if parts.len() == MOST_PARTS {
                return Err(Error::new(format_args!(
                    "the body has more than the limit of {MOST_PARTS} MIME parts"
                )));
            }
            let number = parts.len() + 1;
            parts.push(
                read_part(part).map_err(|cause| Error::new(format_args!("MIME part {number}: {cause}")))?,
            );
        }
        if is_last {
            return Ok(parts);
        }
        open = Some((body.len() - after.len() + line_end.len(), open.map_or(line_end, |(_, first)| first)));
    }
    Err(Error::new(match open {
        Some(_) => "the multipart body ends before its closing boundary",
        None => "the multipart body lacks the boundary that its Content-Type names",
    }))
}

fn read_part(part: &[u8]) -> Result<Part<'_>, String> {
    let (mut headers, mut length) = (Vec::<(String, String)>::new(), 0);
    for line in part.split_inclusive(|byte| *byte == b'\n') {
        length += line.len();
        if length > LONGEST_PART_HEADERS {
            return Err(format!("its headers are longer than the limit of {LONGEST_PART_HEADERS} bytes"));
        }
        let line = String::from_utf8_lossy(line);
        match (line.trim_end_matches(['\r', '\n']), headers.last_mut()) {
            ("", _) => break,
            (folded, Some((_, value))) if folded.starts_with([' ', '\t']) => value.push_str(folded),
            (line, _) => {
                let (name, value) = line
                    .split_once(':')
                    .filter(|(name, _)| !name.contains('<'))
                    .ok_or("it must start with its headers and an empty line")?;
                headers.push((name.trim().to_ascii_lowercase(), value.to_owned()));
            }
        }
    }
    let header =
        |wanted| headers.iter().find(|(name, _)| name == wanted).map_or("", |(_, value)| value.trim());
    let content = &part[length..];
    let content = match header("content-transfer-encoding").to_ascii_lowercase().as_str() {
        "" | "binary" | "8bit" | "7bit" => content.into(),
        "base64" => str::from_utf8(content)
            .ok()
            .and_then(Base64Binary::decode)
            .ok_or("it is not valid base64")?
            .into(),
        other => {
            return Err(format!("its Content-Transfer-Encoding is {}; send binary or base64", quoted(other)));
        }
    };
    Ok(Part {
        id: bare_id(header("content-id")).to_owned(),
        content_type: header("content-type").to_owned(),
        content,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn typed(content_type: &str) -> HeaderMap {
        HeaderMap::from_iter([(header::CONTENT_TYPE, content_type.parse().unwrap())])
    }

    fn attachment(body: &str) -> Bytes {
        let body = Bytes::copy_from_slice(body.as_bytes());
        let (text, attachments) = unpack(&typed("Multipart/Related; boundary=b"), &body).unwrap();
        assert_eq!(text, "<a/>");
        attachments.unwrap().0.remove("x").unwrap()
    }

    #[test]
    fn parameters_may_be_quoted_nested_and_in_any_case() {
        let text = r#"multipart/related;start-info="application/soap+xml;action=\"a;type=b\"";; TYPE = c ;boundary="x=y""#;
        assert_eq!(parameter(text, "start-info").unwrap(), r#"application/soap+xml;action="a;type=b""#);
        assert_eq!(parameter(text, "type").unwrap(), "c");
        assert_eq!(parameter(text, "boundary").unwrap(), "x=y");
        assert_eq!(parameter(text, "action"), None);
        assert_eq!(announced_version(&typed(text)), Version::Soap12);
    }

    #[test]
    fn only_a_whole_boundary_line_ends_a_part() {
        let content = "--bb\r\n--b--b\r\n --b\r\n\n--b\r\n\r";
        let body = format!(
            "preamble\r\n--b \r\n\r\n<a/>\r\n--b\r\nContent-Id:\r\n <x>\r\n\r\n{content}\r\n--b--\r\nepilogue"
        );
        assert_eq!(attachment(&body), content);
    }

    #[test]
    fn a_bom_bare_line_feeds_base64_and_an_empty_part_are_read() {
        assert_eq!(attachment("\u{feff}--b\n\n<a/>\n--b\ncontent-id: x\n\nc\r\n--b--"), "c\r");
        let head = "--b\r\n\r\n<a/>\r\n--b\r\ncontent-id: x\r\n";
        assert_eq!(
            attachment(&format!("{head}content-transfer-encoding: BASE64\r\n\r\nYW\r\nJj\r\n--b--")),
            "abc"
        );
        assert_eq!(attachment(&format!("{head}\r\n\r\n--b--")), "");
    }

    #[test]
    fn an_attachment_shares_the_body_only_where_it_is_nearly_all_of_a_large_one() {
        let shares = |size: usize, padding: usize| {
            let (content_type, body) =
                pack(Version::Soap11, &" ".repeat(padding), &[vec![7; size].into()]).unwrap();
            let body = Bytes::from(body);
            let attachments = unpack(&typed(&content_type), &body).unwrap().1.unwrap();
            body.as_ptr_range().contains(&attachments.0[&xop::content_id(0)].as_ptr())
        };
        assert_eq!([shares(2 << 20, 1), shares(2 << 20, 1 << 20), shares(64 << 10, 1)], [true, false, false]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn what_is_packed_is_unpacked(contents in prop::collection::vec("[-\r\n\0a ]{0,12}", 0..4)) {
            let contents: Vec<Bytes> = contents.into_iter().map(Into::into).collect();
            let (content_type, body) = pack(Version::Soap12, "<é/>", &contents).unwrap();
            let body = Bytes::from(body);
            let (text, attachments) = unpack(&typed(&content_type), &body).unwrap();
            prop_assert_eq!(text, "<é/>");
            let expected = contents.into_iter().enumerate().map(|(index, bytes)| (xop::content_id(index), bytes));
            prop_assert_eq!(attachments.unwrap().0, expected.collect());
        }

        #[test]
        fn a_body_without_its_closing_boundary_is_an_error(body in "(--b|--b\r\n|\r|\n| |a:){0,12}") {
            let body = Bytes::from(body.replace("--b--", "--b"));
            prop_assume!(memmem::find(&body, b"--b--").is_none());
            prop_assert!(unpack(&typed("multipart/related; boundary=b"), &body).is_err());
        }
    }
}
