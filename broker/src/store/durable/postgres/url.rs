//! Splits a `postgres://` URL into libpq's parameters.
//!
//! The form is `postgres://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE?NAME=VALUE&…`, where every part is optional
//! and percent-encoded. A parameter in the query replaces the part of the same meaning before it.
//!
//! We accept more than libpq in one way: a password may hold a `/`, a `?` or a `%` that is not encoded. No error
//! quotes the URL, because of the password.

use percent_encoding::percent_decode_str;

use super::parameters::{Parameters, Source, known_name};

const ENCODING_ADVICE: &str =
    "Signs such as @, /, ? and & in a user name or password must be percent-encoded: write @ as %40";

fn unreadable(reason: impl std::fmt::Display) -> String {
    format!("the URL cannot be read: {reason}. {ENCODING_ADVICE}")
}

pub(super) fn parse(url: &str) -> Result<Parameters, String> {
    let mut parameters = Parameters::default();
    let mut set_part = |name, text: &str| {
        if !text.is_empty() {
            parameters.set(name, percent_decode_str(text).collect(), Source::Url);
        }
    };
    let (login, rest) = split_login(url.split_once("://").map_or(url, |(_, rest)| rest));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    if authority.contains('@') || database.split_once('@').is_some_and(|(_, after)| after.contains('/')) {
        return Err(unreadable("it has more than one @"));
    }
    let (hosts, ports) = split_hosts(authority).ok_or_else(|| unreadable("a host or a port is malformed"))?;
    set_part("user", user);
    set_part("password", password);
    set_part("host", &hosts.join(","));
    set_part("port", &ports.join(","));
    set_part("dbname", database);

    let mut in_query = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or_else(|| unreadable("a parameter has no value"))?;
        // libpq reads these two older spellings in the same way.
        let is_required = ["ssl=true", "requiressl=1"].contains(&pair);
        let (name, value) = if is_required { ("sslmode", "require") } else { (name, value) };
        match known_name(&percent_decode_str(name).decode_utf8_lossy()) {
            Some(name) => {
                let mut value: Vec<u8> = percent_decode_str(value).collect();
                // libpq keeps only the last, but a released URL may list its standby as a second `host`.
                if ["host", "port"].contains(&name) && in_query.contains(&name) {
                    value = [parameters.bytes(name).unwrap_or_default(), b",", &value].concat();
                }
                in_query.push(name);
                parameters.set(name, value, Source::Url);
            }
            // The name may be a piece of a password.
            None if query.contains('@') || query.contains("password=") => {
                return Err(unreadable("it has an unknown parameter"));
            }
            None => return Err(format!("the URL has the unknown parameter {name:.40?}")),
        }
    }
    Ok(parameters)
}

/// Splits off `USER:PASSWORD` at the first `@`, unless that `@` belongs to the database's name or to a parameter.
fn split_login(text: &str) -> (&str, &str) {
    let Some((before, after)) = text.split_once('@') else { return ("", text) };
    let starts_query =
        |query: &str| query.split_once('=').is_some_and(|(name, _)| known_name(name).is_some());
    let in_query = before.split_once('?').is_some_and(|(_, query)| starts_query(query));
    // In `host:5432/db@x` it is in the database's name, and in `user:54/32@host/db` it ends a password.
    let has_path_after = after.split('?').next().is_some_and(|after| after.contains('/'));
    let in_database = !after.contains("dbname=")
        && before.split_once('/').is_some_and(|(hosts, _)| split_hosts(hosts).is_some() && !has_path_after);
    if in_query || in_database { ("", text) } else { (before, after) }
}

/// The hosts and the ports of a list such as `db1:5433,[::1]`. A port that is left out is empty.
fn split_hosts(list: &str) -> Option<(Vec<&str>, Vec<&str>)> {
    fn split(entry: &str) -> Option<(&str, &str)> {
        let (host, port) = match entry.strip_prefix('[') {
            Some(bracketed) => match bracketed.split_once(']')? {
                (address, "") => (address, ""),
                (address, rest) => (address, rest.strip_prefix(':')?),
            },
            None => entry.split_once(':').unwrap_or((entry, "")),
        };
        (port.is_empty() || port.parse::<u16>().is_ok()).then_some((host, port))
    }
    list.split(',').map(split).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_of_a_url_becomes_its_parameter() {
        for (url, expected) in [
            ("", "||||"),
            ("u:p%40ss@h:1/d%20b", "u|p@ss|h|1|d b"),
            ("a:1,[::1]:2,c/d", "||a,::1,c|1,2,|d"),
            ("%2Frun%2Fpg/d", "||/run/pg||d"),
            ("h/d?user=bus@corp.example", "bus@corp.example||h||d"),
            ("h?user=bus@corp.example&password=a@b", "bus@corp.example|a@b|h||"),
            ("u@h/d?user=bus@corp.example", "bus@corp.example||h||d"),
            ("u@h:1/d?port=2&host=g&dbname=e", "u||g|2|e"),
            ("/d?host=a&port=1&host=b&port=2", "||a,b|1,2|d"),
            ("u:12/x@h?dbname=d", "u|12/x|h||d"),
            ("h:1/d@x", "||h|1|d@x"),
            ("u:a/b?c=d#100%@h/d", "u|a/b?c=d#100%|h||d"),
            ("u:54/32@h/d", "u|54/32|h||d"),
            ("u:a/b@h", "u|a/b|h||"),
        ] {
            let parameters = parse(&format!("postgres://{url}")).unwrap();
            let parts = ["user", "password", "host", "port", "dbname"]
                .map(|name| parameters.text(name).unwrap_or_default());
            assert_eq!(parts.join("|"), expected, "{url}");
        }
    }

    #[test]
    fn an_unencoded_sign_in_a_password_is_named_as_the_cause_and_not_quoted() {
        for url in ["u:hun@ter@h/d", "u:x@hun/ter@h/d", "u:x@y?hunter=z@h/d", "h/d?password=x&hunter=z"] {
            let error = parse(&format!("postgres://{url}")).err().unwrap();
            assert!(error.contains("percent-encoded") && !error.contains("hun"), "{url}: {error}");
        }
    }
}
