//! Catches a `store` that was not meant as the name of a file.
//!
//! Whatever is neither `memory` nor a URL names an SQLite file, which is created if it is missing. So a typo would
//! start an empty bus, perhaps in a file that is named after a password. No message here quotes the name.

const POSTGRES_FORM: &str = "write a PostgreSQL store as postgres://USER:PASSWORD@HOST/DATABASE";

/// What the name seems to have been meant as, and the fix. Ask only about a file that does not exist yet.
pub(super) fn near_miss(name: &str) -> Option<String> {
    let lower = name.to_lowercase();
    let is_bare_word = !name.contains(['.', '/', '\\']);
    let letters: String = lower.chars().filter(|c| c.is_alphanumeric()).collect();
    let typos_allowed = if letters.len() >= "memory".len() { 2 } else { 1 };
    let scheme = lower
        .split([':', '/'])
        .next()
        .filter(|scheme| lower[scheme.len()..].starts_with(':') || lower[scheme.len()..].starts_with("//"));
    let problem = if is_bare_word
        && (strsim::osa_distance(&letters, "memory") <= typos_allowed || ["mem", "ram"].contains(&&*letters))
    {
        "write `memory` for a bus that keeps nothing".to_owned()
    } else if is_connection_string(&lower) {
        format!("it looks like a connection string; {POSTGRES_FORM}")
    } else if has_login(name)
        || ["postgres", "postgresql"].contains(&&*lower)
        || scheme.is_some_and(|scheme| {
            scheme.starts_with("postgr") || ["pg", "psql", "pgsql", "jdbc"].contains(&scheme)
        })
    {
        POSTGRES_FORM.to_owned()
    } else if lower == "sqlite"
        || scheme.is_some_and(|scheme| ["sqlite", "sqlite3", "file"].contains(&scheme))
    {
        "for SQLite, write just the file's path, such as bus.db".to_owned()
    } else if name.starts_with(['~', '$']) || (name.starts_with('%') && name[1..].contains('%')) {
        "`~` and variables are not expanded here; write the whole path".to_owned()
    } else if name.trim().trim_matches(['"', '\'']) != name {
        "it starts or ends with a space or a quote; remove that".to_owned()
    } else if !cfg!(windows)
        && (name.get(1..3) == Some(r":\") || name.get(1..3) == Some(":/") || name.starts_with(r"\\"))
    {
        "it is a Windows path, and this is not Windows".to_owned()
    } else {
        return None;
    };
    Some(format!("{problem}. To use a file of this very name, create it empty first"))
}

/// .NET's and ODBC's `Host=db;Password=…`, or libpq's `user=… password=…`.
fn is_connection_string(lower: &str) -> bool {
    const KEYS: [&str; 12] = [
        "host", "server", "source", "database", "dbname", "service", "user", "username", "uid", "password",
        "pwd", "driver",
    ];
    let mut before_signs = lower.split('=').rev().skip(1);
    before_signs.any(|text| {
        text.trim_end().rsplit([';', ' ', '&', '?']).next().is_some_and(|key| KEYS.contains(&key))
    })
}

/// `USER:PASSWORD@HOST`. A Windows drive's colon does not count.
fn has_login(name: &str) -> bool {
    let after_drive =
        name.get(2..).filter(|_| name[..2].ends_with(':')).filter(|rest| rest.starts_with(['\\', '/']));
    after_drive.unwrap_or(name).split_once(':').is_some_and(|(_, rest)| rest.contains('@'))
}

#[test]
fn ordinary_paths_are_no_near_miss() {
    for name in [
        "bus.db",
        "bus",
        "memory.db",
        "./memroy",
        "history",
        "/srv/postgres/bus.db",
        "postgres/bus.db",
        "a@b/bus.db",
        "site=1/bus.db",
        "Müller 2.db",
    ] {
        assert_eq!(near_miss(name), None, "{name}");
    }
}
