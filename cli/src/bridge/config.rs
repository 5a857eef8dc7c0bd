//! The config file. Every error names the file, the key and the fix, and quotes no secret.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use isbm_client::reqwest::Url;
use isbm_client::{ChannelUri, Client, ClientBuilder, Listener, Revision, Topic};
use isbm_server::config_file::{self, Secret};
use serde::{Deserialize, Deserializer};

use super::route_config::{Bus, BusChannel, Forwarded, OnRefusal, RouteConfig, RouteKind};
use super::transform::{Transform, Worker};
use crate::client::certificates::CertificateFile;
use crate::client::connection::{duration, expiry};

type Result<T> = std::result::Result<T, String>;

pub struct Config {
    pub state: PathBuf,
    pub refused: PathBuf,
    pub listen: Option<String>,
    pub buses: BTreeMap<String, Arc<Bus>>,
    pub routes: Vec<RouteConfig>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct FileToml {
    state: Option<PathBuf>,
    refused: Option<PathBuf>,
    listen: Option<String>,
    bus: BTreeMap<String, BusToml>,
    publications: Vec<RouteToml>,
    requests: Vec<RouteToml>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as [bus.plant], with a `url`")]
struct BusToml {
    url: String,
    binding: Option<String>,
    revision: Option<TextOrNumber>,
    #[serde(default)]
    services: BTreeMap<String, String>,
    username: Option<String>,
    password: Option<Secret>,
    #[serde(default)]
    digest: bool,
    bearer: Option<Secret>,
    ca: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
    key_password: Option<Secret>,
    #[serde(default)]
    sign: bool,
    timeout: Option<TextOrNumber>,
    poll_interval: Option<TextOrNumber>,
    callback_url: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[publications]] or [[requests]] table")]
struct RouteToml {
    name: Option<String>,
    from: BusChannelToml,
    to: BusChannelToml,
    topics: Vec<Topic>,
    #[serde(default)]
    rename: BTreeMap<Topic, Topic>,
    expiry: Option<TextOrNumber>,
    #[serde(default)]
    forwarded: Forwarded,
    #[serde(default)]
    on_refusal: OnRefusal,
    first_response: Option<TextOrNumber>,
    further_responses: Option<TextOrNumber>,
    transform: Option<TransformToml>,
    transform_responses: Option<TransformToml>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table such as { command = ['xsltproc', 'a.xsl', '-'] } or { url = '...' }"
)]
struct TransformToml {
    command: Option<Vec<String>>,
    url: Option<String>,
    timeout: Option<TextOrNumber>,
    media_type: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { bus = 'plant', channel = '/Orders' }")]
struct BusChannelToml {
    bus: String,
    channel: ChannelUri,
}

/// Text, or a number that was written without quotes, as in `revision = 2.0`.
struct TextOrNumber(String);

impl<'de> Deserialize<'de> for TextOrNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => Ok(Self(text.trim().to_owned())),
            serde_json::Value::Number(number) => Ok(Self(number.to_string())),
            _ => Err(serde::de::Error::custom("write it in quotes")),
        }
    }
}

/// A table of the file, for its errors and its relative paths.
struct Table<'a> {
    file: &'a Path,
    name: String,
}

impl Table<'_> {
    fn error(&self, key: &str, problem: impl Display) -> String {
        let key = [self.name.as_str(), key].join(".");
        format!("{}: `{}`: {problem}", self.file.display(), key.trim_matches('.'))
    }

    fn path(&self, given: &Path) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(given)
    }

    fn secret(&self, key: &str, secret: &Secret) -> Result<String> {
        secret.reveal(&self.path(Path::new(""))).map_err(|cause| self.error(key, cause))
    }

    fn certificate_file(&self, key: &str, path: &Path) -> Result<CertificateFile> {
        CertificateFile::read(&self.error(key, ""), &self.path(path))
    }

    fn time(&self, key: &str, value: Option<&TextOrNumber>, default: Duration) -> Result<Duration> {
        value.map_or(Ok(default), |value| duration(&value.0).map_err(|fix| self.error(key, fix)))
    }

    fn positive_time(&self, key: &str, value: Option<&TextOrNumber>, default: Duration) -> Result<Duration> {
        let time = self.time(key, value, default)?;
        if time.is_zero() {
            Err(self.error(key, "write a time above zero, such as \"30s\""))
        } else {
            Ok(time)
        }
    }
}

impl Config {
    pub fn read(file: &Path) -> Result<Self> {
        let name = file.display().to_string();
        let text = config_file::read_text(file).map_err(|cause| format!("{name}: {cause}"))?;
        let given: FileToml = config_file::parse(&text, &name).map_err(|error| error.to_string())?;
        let table = |name: String| Table { file, name };
        let top = table(String::new());

        let has_port = |address: &str| {
            address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok_and(|port| port > 0))
        };
        if given.listen.as_deref().is_some_and(|address| !has_port(address)) {
            return Err(top.error("listen", "write an address with a fixed port, such as \"0.0.0.0:9000\""));
        }
        if given.listen.is_some() && given.bus.values().all(|bus| bus.callback_url.is_none()) {
            return Err(top.error("listen", "no bus would call it; give a bus its `callback_url`"));
        }
        let mut buses = BTreeMap::new();
        for (name, bus) in given.bus {
            let bus = bus.check(&table(format!("bus.{name}")), &name, given.listen.is_some())?;
            buses.insert(name, Arc::new(bus));
        }

        let mut routes: Vec<RouteConfig> = Vec::new();
        for (kind, tables) in
            [(RouteKind::Publications, given.publications), (RouteKind::Requests, given.requests)]
        {
            for (route, number) in tables.into_iter().zip(1..) {
                let table = table(format!("{kind}[{number}]"));
                let route = route.check(&table, kind, &buses)?;
                if routes.iter().any(|earlier| earlier.to_string() == route.to_string()) {
                    return Err(table
                        .error("", "an earlier route joins the same channels; put all the topics in one, or give this one a `name`"));
                }
                routes.push(route);
            }
        }
        if routes.is_empty() {
            return Err(format!("{name}: there is no route; add a [[publications]] or [[requests]] table"));
        }
        // A route in the other direction already reads the far channel.
        let ways: Vec<_> =
            routes.iter().map(|route| (route.near.to_string(), route.far.to_string())).collect();
        for route in &mut routes {
            route.watches &= !ways.contains(&(route.far.to_string(), route.near.to_string()));
        }

        let state = given.state.map_or_else(|| file.with_extension("state"), |path| top.path(&path));
        let refused = given.refused.map_or_else(|| state.with_extension("refused"), |path| top.path(&path));
        Ok(Self { state, refused, listen: given.listen, buses, routes })
    }
}

impl BusToml {
    fn check(self, table: &Table, name: &str, listens: bool) -> Result<Bus> {
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c)) {
            return Err(table.error("", "name a bus with letters, digits, `-` and `_`"));
        }
        let is_http = |url: &str| Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
        let url = |key: &str, url: &str| match url.trim() {
            url if is_http(url) => Ok(url.to_owned()),
            _ => Err(table.error(key, "write a URL that starts with http:// or https://")),
        };
        let written = self.revision.as_ref().map_or("2.1", |value| &value.0);
        let revision: Revision = written.parse().map_err(|error| table.error("revision", error))?;
        // The bridge retries by itself, and logs why.
        let mut builder =
            Client::builder(url("url", &self.url)?).revision(revision).retry_for(Duration::ZERO);
        if let Some(binding) = &self.binding {
            builder = builder.binding(binding.trim().parse().map_err(|error| table.error("binding", error))?);
        }
        for (service, address) in &self.services {
            let key = format!("services.{service}");
            builder = builder
                .service_url(service.parse().map_err(|error| table.error(&key, error))?, url(&key, address)?);
        }
        let timeout = table.positive_time("timeout", self.timeout.as_ref(), Duration::from_secs(30))?;
        let poll =
            table.positive_time("poll_interval", self.poll_interval.as_ref(), Duration::from_secs(1))?;
        let builder = self.with_credentials(table, builder.timeout(timeout).poll_interval(poll))?;
        let client = builder.build().map_err(|error| table.error("", error))?;

        let callback_url = match &self.callback_url {
            Some(_) if !listens => {
                return Err(
                    table.error("callback_url", "nothing listens there; set `listen` at the top of the file")
                );
            }
            Some(given) => Some(Listener::new(url("callback_url", given)?).url(client.binding())),
            None => None,
        };
        Ok(Bus { name: name.to_owned(), client, has_original_ids: written == "2.1", callback_url })
    }

    fn with_credentials(&self, table: &Table, builder: ClientBuilder) -> Result<ClientBuilder> {
        let mut builder = match (&self.username, &self.password, &self.bearer) {
            (Some(name), Some(password), None) => {
                let prove =
                    if self.digest { ClientBuilder::password_digest } else { ClientBuilder::password };
                prove(builder, name, table.secret("password", password)?)
            }
            (Some(_), None, _) => {
                return Err(table.error("password", "it is missing; give it with `username`"));
            }
            (None, Some(_), _) => {
                return Err(table.error("username", "it is missing; give it with `password`"));
            }
            (Some(_), Some(_), Some(_)) => {
                return Err(table.error("bearer", "give it or `username`, not both"));
            }
            _ if self.digest => return Err(table.error("digest", "give `username` and `password` too")),
            (None, None, Some(token)) => builder.bearer(table.secret("bearer", token)?.trim()),
            (None, None, None) => builder,
        };
        if let Some(path) = &self.ca {
            builder = table.certificate_file("ca", path)?.trust(builder)?;
        }
        match (&self.cert, &self.key) {
            (Some(cert), key) => {
                let chain = table.certificate_file("cert", cert)?;
                let key = key.as_ref().map(|path| table.certificate_file("key", path)).transpose()?;
                let password =
                    self.key_password.as_ref().map(|it| table.secret("key_password", it)).transpose()?;
                chain.show(builder, key.as_ref(), password.as_deref(), "`key_password`", self.sign)
            }
            (None, Some(_)) => Err(table.error("key", "give `cert` too")),
            (None, None) if self.sign => Err(table.error("sign", "give `cert` too")),
            (None, None) => Ok(builder),
        }
    }
}

impl RouteToml {
    fn check(
        self,
        table: &Table,
        kind: RouteKind,
        buses: &BTreeMap<String, Arc<Bus>>,
    ) -> Result<RouteConfig> {
        let end = |key: &str, end: BusChannelToml| match buses.get(&end.bus) {
            Some(bus) => Ok(BusChannel { bus: bus.clone(), channel: end.channel }),
            None => Err(table
                .error(key, format!("there is no such bus; add a [bus.{}] table, or name another", end.bus))),
        };
        let (near, far) = (end("from.bus", self.from)?, end("to.bus", self.to)?);
        let far_name = |topic: &Topic| self.rename.get(topic).unwrap_or(topic).clone();
        if near.to_string() == far.to_string()
            && self.topics.iter().any(|topic| self.topics.contains(&far_name(topic)))
        {
            return Err(table.error("to", "it is the same as `from`; name another bus or channel, or `rename` each topic to one that this route does not read"));
        }
        if self.topics.is_empty() {
            return Err(table.error("topics", "list at least one, since ISBM has no wildcard"));
        }
        if let Some(unknown) = self.rename.keys().find(|topic| !self.topics.contains(topic)) {
            return Err(table.error(&format!("rename.{unknown}"), "it is not forwarded; add it to `topics`"));
        }
        let of_responses = [
            ("first_response", self.first_response.is_some()),
            ("further_responses", self.further_responses.is_some()),
            ("transform_responses", self.transform_responses.is_some()),
        ];
        if let Some((key, _)) =
            of_responses.iter().find(|(_, is_given)| *is_given && kind == RouteKind::Publications)
        {
            return Err(table.error(key, "publications have no responses; remove it"));
        }
        let expiry = self
            .expiry
            .map(|value| expiry(&value.0))
            .transpose()
            .map_err(|fix| table.error("expiry", fix))?;
        if expiry == Some(Duration::ZERO.into()) {
            return Err(
                table.error("expiry", "every message would expire at once; leave it out for no expiry")
            );
        }
        let transform =
            |key, given: Option<TransformToml>| given.map(|given| given.check(table, key)).transpose();
        Ok(RouteConfig {
            kind,
            label: self.name,
            transform: transform("transform", self.transform)?,
            transform_responses: transform("transform_responses", self.transform_responses)?,
            near,
            far,
            topics: self.topics.iter().map(|topic| (topic.clone(), far_name(topic))).collect(),
            expiry,
            forwarded: self.forwarded,
            watches: self.forwarded == Forwarded::Check,
            on_refusal: self.on_refusal,
            first_response: table.positive_time(
                "first_response",
                self.first_response.as_ref(),
                Duration::from_hours(24),
            )?,
            further_responses: table.time(
                "further_responses",
                self.further_responses.as_ref(),
                Duration::from_mins(10),
            )?,
        })
    }
}

impl TransformToml {
    fn check(self, table: &Table, key: &str) -> Result<Transform> {
        let timeout =
            table.positive_time(&format!("{key}.timeout"), self.timeout.as_ref(), Duration::from_secs(30))?;
        let error = |problem: &dyn Display| table.error(key, problem);
        let worker = match (self.command.as_deref(), self.url) {
            (Some([program, arguments @ ..]), None) => {
                let folder =
                    std::path::absolute(table.path(Path::new("."))).map_err(|cause| error(&cause))?;
                Worker::Command { program: program.clone(), arguments: arguments.to_vec(), folder }
            }
            (None, Some(url)) => {
                let url = Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
                let url = url.ok_or_else(|| error(&"write a `url` that starts with http:// or https://"))?;
                let builder = isbm_wire::http::Tls::new().client_builder().map_err(|cause| error(&cause))?;
                // A host that does not answer must show as that, and not as a message that takes too long. A kept
                // connection that the service has closed would look like a failure too.
                let builder = builder.connect_timeout(timeout / 2).pool_idle_timeout(Duration::from_secs(1));
                Worker::Service { url, http: builder.build().map_err(|cause| error(&cause))? }
            }
            _ => {
                return Err(error(
                    &"give it either a `command`, as a list of a program and its arguments, or a `url`",
                ));
            }
        };
        Ok(Transform { worker, timeout, media_type: self.media_type })
    }
}
