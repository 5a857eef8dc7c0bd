//! libpq's connection parameters, and the places that they come from.
//!
//! A parameter is taken from the first of these that has it: the URL, the service that the URL or `PGSERVICE` names,
//! and its environment variable.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// Every parameter that is accepted, with its variable if it has one.
const PARAMETERS: [(&str, &str); 44] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("service", "PGSERVICE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("fallback_application_name", ""),
    ("channel_binding", "PGCHANNELBINDING"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("keepalives_count", ""),
    ("tcp_user_timeout", ""),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("sslmode", "PGSSLMODE"),
    ("requiressl", "PGREQUIRESSL"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslpassword", ""),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslsni", "PGSSLSNI"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    // These can ask for a check that we lack. Then we refuse to connect, rather than leave the check out.
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("sslcrldir", "PGSSLCRLDIR"),
    // These have no effect.
    ("client_encoding", ""),
    ("gssdelegation", ""),
    ("gsslib", ""),
    ("krbsrvname", ""),
    ("load_balance_hosts", ""),
    ("sslcompression", ""),
    // These are not libpq's. The first is the driver's name for `keepalives_count`.
    ("keepalives_retries", ""),
    ("pool_size", ""),
    ("reply_timeout", ""),
];

pub(super) fn known_name(name: &str) -> Option<&'static str> {
    PARAMETERS.iter().map(|(known, _)| *known).find(|known| *known == name)
}

/// Looks up an environment variable. Tests pass their own.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// Where a value came from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Url,
    ServiceFile,
    Variable(&'static str),
}

/// The values are bytes, since a password need not be UTF-8.
#[derive(Default)]
pub(super) struct Parameters(HashMap<&'static str, (Vec<u8>, Source)>);

impl Parameters {
    pub fn set(&mut self, name: &'static str, value: Vec<u8>, source: Source) {
        self.0.insert(name, (value, source));
    }

    /// Fills in what the URL left out, from the service file and the environment.
    pub fn add_defaults(&mut self, environment: Environment<'_>) -> Result<(), String> {
        if let Some(service) = self.text("service").or_else(|| environment("PGSERVICE")) {
            for (name, value) in read_service(&service, environment)? {
                self.0.entry(name).or_insert((value.into(), Source::ServiceFile));
            }
        }
        for (name, variable) in PARAMETERS.into_iter().filter(|(_, variable)| !variable.is_empty()) {
            if let Some(value) = environment(variable) {
                self.0.entry(name).or_insert((value.into(), Source::Variable(variable)));
            }
        }
        Ok(())
    }

    /// An empty value stands for the parameter's default.
    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name).map(|(value, _)| &value[..]).filter(|value| !value.is_empty())
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.bytes(name).map(|value| String::from_utf8_lossy(value).into_owned())
    }

    pub fn source(&self, name: &str) -> Option<Source> {
        self.0.get(name).map(|(_, source)| *source)
    }

    /// The items of a value such as `db1,db2`.
    pub fn list(&self, name: &str) -> Vec<String> {
        self.text(name).map_or_else(Vec::new, |list| list.split(',').map(str::to_owned).collect())
    }

    pub fn integer(&self, name: &str) -> Result<Option<i64>, String> {
        let parse =
            |text: String| text.trim().parse().map_err(|_| self.error(name, "must be a whole number"));
        self.text(name).map(parse).transpose()
    }

    /// The value, which must be one of `choices`.
    pub fn choice(&self, name: &str, choices: &[&'static str]) -> Result<Option<&'static str>, String> {
        // An empty `sslmode=` in a URL, left by a template, must not quietly mean the weakest mode.
        let is_blank_in_url = || (self.source(name) == Some(Source::Url)).then(String::new);
        let Some(text) = self.text(name).or_else(is_blank_in_url) else { return Ok(None) };
        let found = choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(&text));
        found.map(Some).ok_or_else(|| self.error(name, format!("must be one of {}", choices.join(", "))))
    }

    /// Says what is wrong with a parameter, calling it by the name under which the user set it.
    pub fn error(&self, name: &str, problem: impl std::fmt::Display) -> String {
        match self.source(name) {
            Some(Source::Url) => format!("the URL's {name} {problem}"),
            Some(Source::ServiceFile) => format!("the service file's {name} {problem}"),
            Some(Source::Variable(variable)) => format!("the variable {variable} {problem}"),
            None => format!("{name} {problem}"),
        }
    }
}

/// The path of one of libpq's files: in the home folder on Unix, and in `%APPDATA%\postgresql` on Windows.
pub(super) fn user_file(environment: Environment<'_>, on_unix: &str, on_windows: &str) -> Option<PathBuf> {
    if cfg!(windows) {
        Some(Path::new(&environment("APPDATA")?).join("postgresql").join(on_windows))
    } else {
        Some(Path::new(&environment("HOME")?).join(on_unix))
    }
}

/// The parameters under `[service]`, in the user's service file or else in the system's.
fn read_service(service: &str, environment: Environment<'_>) -> Result<Vec<(&'static str, String)>, String> {
    let own = environment("PGSERVICEFILE").map(PathBuf::from);
    let own = own.or_else(|| user_file(environment, ".pg_service.conf", ".pg_service.conf"));
    let system = environment("PGSYSCONFDIR").map(|folder| Path::new(&folder).join("pg_service.conf"));
    for path in own.into_iter().chain(system).filter(|path| path.exists()) {
        let in_file = |problem: String| format!("the service file {}: {problem}", path.display());
        let bytes = std::fs::read(&path).map_err(|error| in_file(error.to_string()))?;
        let text = isbm_formats::text::decode_unicode(&bytes).map_err(in_file)?;
        let heading = format!("[{service}]");
        let mut lines = text.lines().map(str::trim).zip(1..).skip_while(|(line, _)| *line != heading);
        if lines.next().is_none() {
            continue;
        }
        let parameter = |(line, number): (&str, usize)| {
            let found =
                line.split_once('=').and_then(|(name, value)| Some((known_name(name.trim())?, value.into())));
            found.ok_or_else(|| {
                in_file(format!("line {number} is not a known parameter, written as NAME=VALUE"))
            })
        };
        let section = lines.take_while(|(line, _)| !line.starts_with('['));
        return section
            .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
            .map(parameter)
            .collect();
    }
    Err(format!("no service file defines the service {service:?}; PGSERVICEFILE names one"))
}
