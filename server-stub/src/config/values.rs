//! How single values are written in the config file.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use isbm_formats::duration::parse_human;
use isbm_model::{ChannelType, Expiry};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

/// Text that may be kept out of the file. No error quotes it.
#[derive(Clone)]
pub enum Secret {
    /// Written in place.
    Text(String),
    /// `{ file = "PATH" }`
    File(PathBuf),
    /// `{ env = "NAME" }`
    Variable(String),
}

impl Secret {
    /// The text, which is never empty. A relative path starts from `folder`.
    pub fn reveal(&self, folder: &Path) -> Result<String, String> {
        let text = match self {
            Self::Text(text) => text.clone(),
            Self::Variable(name) => std::env::var(name)
                .map_err(|_| format!("the variable {name} is not set; set it before starting"))?,
            Self::File(path) => {
                let path = folder.join(path);
                let text =
                    super::file::read_text(&path).map_err(|cause| format!("{}: {cause}", path.display()))?;
                text.trim_end_matches(['\r', '\n']).to_owned()
            }
        };
        self.warn_of_slips(&text);
        if text.is_empty() { Err("it is empty; give it a value".to_owned()) } else { Ok(text) }
    }

    /// A secret is used exactly as it is, since any character can belong to it. But some are more likely to be slips.
    fn warn_of_slips(&self, text: &str) {
        let place = match self {
            Self::Text(_) if text.contains(char::is_control) => {
                return tracing::warn!(
                    "a secret in the config holds a control character; {}",
                    super::backslashes::ADVICE
                );
            }
            Self::Text(_) => return,
            Self::File(path) => format!("the file {}", path.display()),
            Self::Variable(name) => format!("the variable {name}"),
        };
        let slip = if text.trim() != text {
            "starts or ends with a space, as cmd's `echo SECRET > FILE` leaves it"
        } else if text.contains(char::is_control) {
            "has several lines, or a control character"
        } else if text.len() > 1 && text.starts_with('"') && text.ends_with('"') {
            "is in quotes"
        } else {
            return;
        };
        tracing::warn!(
            "the secret in {place} {slip}. That counts as part of the secret; remove it unless it is meant"
        );
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let secret = match Value::deserialize(deserializer) {
            Ok(Value::String(text)) => Some(Self::Text(text)),
            Ok(Value::Table(table)) if table.len() == 1 => match table.into_iter().next() {
                Some((key, Value::String(path))) if key == "file" => Some(Self::File(path.into())),
                Some((key, Value::String(name))) if key == "env" => Some(Self::Variable(name)),
                _ => None,
            },
            _ => None,
        };
        secret.ok_or_else(|| {
            Error::custom(r#"write it in quotes, or as { file = "PATH" } or { env = "NAME" }"#)
        })
    }
}

/// About 20,000 years. Adding a much longer time to the clock would overflow.
const MAX_DURATION: Duration = Duration::from_secs(20_000 * 366 * 86_400);

/// A number of seconds, or a time such as `"500ms"`, `"2h 30m"`, `"7d"` or `"PT10S"`.
fn positive_duration(value: &Value) -> Option<Duration> {
    let duration = match value {
        Value::Integer(seconds) => parse_human(&seconds.to_string()),
        Value::Float(seconds) => parse_human(&seconds.to_string()),
        Value::String(text) => parse_human(text),
        _ => None,
    };
    duration.filter(|duration| !duration.is_zero() && *duration <= MAX_DURATION)
}

const DURATION_FORMS: &str = r#"write a time above zero, such as "30s", "15m" or "7d""#;

pub(super) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    positive_duration(&Value::deserialize(deserializer)?).ok_or_else(|| Error::custom(DURATION_FORMS))
}

pub(super) fn optional_duration<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Duration>, D::Error> {
    duration(deserializer).map(Some)
}

/// An `xs:duration`, where a negative one is none as in the standard, or any other form of duration.
pub(super) fn expiry<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Expiry>, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let standard = value.as_str().and_then(|text| text.parse::<Expiry>().ok());
    let expiry = standard.or_else(|| positive_duration(&value).map(Expiry::from));
    Ok(Some(expiry.ok_or_else(|| Error::custom(DURATION_FORMS))?).filter(|expiry| !expiry.is_negative()))
}

pub(super) fn ranges<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let range = |text: String| {
        text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
            Error::custom(format!(r#"{text:?} is no address range; write one like "10.20.0.0/16""#))
        })
    };
    Vec::<String>::deserialize(deserializer)?.into_iter().map(range).collect()
}

pub(super) fn channel_type<'de, D: Deserializer<'de>>(deserializer: D) -> Result<ChannelType, D::Error> {
    String::deserialize(deserializer)?.parse::<ChannelType>().map_err(|fault| Error::custom(fault.reason()))
}
