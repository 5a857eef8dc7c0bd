//! libpq's password file, usually `~/.pgpass`.
//!
//! Each line is `HOST:PORT:DATABASE:USER:PASSWORD`, and the first that matches counts. A field of `*` matches
//! anything, and a backslash takes the next character literally.

use std::path::Path;

/// The file's text. As in libpq, a file that is missing or that others may read is passed over.
pub(super) fn read(path: &Path) -> Option<String> {
    let read = || {
        #[cfg(unix)]
        if std::fs::metadata(path).is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o077 != 0)
        {
            return Err("others have access to it; run `chmod 600` on it".to_owned());
        }
        let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
        // A comment in a legacy code page must not hide the other lines.
        Ok::<_, String>(
            isbm_formats::text::decode_unicode(&bytes)
                .unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into()),
        )
    };
    let found = path.exists().then(read)?;
    found.inspect_err(|cause| tracing::warn!(?path, cause, "PostgreSQL's password file is ignored")).ok()
}

/// The password for a host, port, database and user.
pub(super) fn find(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|mut rest| {
        for wanted in wanted {
            let is_wildcard = rest.starts_with("*:");
            let (field, after) = first_field(rest);
            rest = after.filter(|_| is_wildcard || field == wanted)?;
        }
        Some(first_field(rest).0)
    })
}

/// A line's first field without its backslashes, and what follows its colon if it has one.
fn first_field(line: &str) -> (String, Option<&str>) {
    let (mut field, mut characters) = (String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            ':' => return (field, Some(characters.as_str())),
            '\\' => field.push(characters.next().unwrap_or('\\')),
            other => field.push(other),
        }
    }
    (field, None)
}

#[test]
fn the_first_matching_line_gives_the_password() {
    let file = "# db:5432:bus:erp:comment\r\ndb:5432:bus:erp:a\\:b\\\\c\r\n\\:\\:1:*:*:erp:six\n\\*:*:*:*:star\n*:*:bus:*:any\n";
    assert_eq!(find(file, ["db", "5432", "bus", "erp"]).unwrap(), r"a:b\c");
    assert_eq!(find(file, ["::1", "1", "x", "erp"]).unwrap(), "six");
    assert_eq!(find(file, ["db", "5433", "bus", "erp"]).unwrap(), "any");
    assert_eq!(find(file, ["db", "5432", "other", "erp"]), None);
}
