//! `isbm channel`.

use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use isbm_client::{Channel, ChannelType, CreateChannel, FaultKind, Token};
use serde_json::{Value, json};

use super::certificates::CertificateFile;
use super::connection::{Connection, user_and_password};
use super::failure::{Failure, Result};
use super::print::{self, one_line};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a channel, which anyone can use unless it is given a token
    Create {
        /// Its name, such as /Plant/Orders
        uri: String,
        /// What it carries
        #[arg(long = "type", env = "ISBM_TYPE", value_name = "TYPE", ignore_case = true)]
        kind: Kind,
        /// What it is for
        #[arg(long, env = "ISBM_DESCRIPTION", value_name = "TEXT")]
        description: Option<String>,
        /// Succeed too if it exists with this type, and leave it as it is
        #[arg(long, env = "ISBM_IF_MISSING", value_parser = BoolishValueParser::new())]
        if_missing: bool,
        #[command(flatten)]
        tokens: Tokens,
    },
    /// List the channels without tokens, and those that the credentials unlock
    List,
    /// Describe a channel
    Get {
        /// The channel
        uri: String,
    },
    /// Delete a channel, with its sessions and their messages
    Delete {
        /// The channel
        uri: String,
    },
    /// Assign more tokens to a channel
    AddToken(Change),
    /// Take tokens from a channel; without any left, anyone can use it
    RemoveToken(Change),
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Publication,
    Request,
}

#[derive(clap::Args)]
struct Change {
    /// The channel
    uri: String,
    #[command(flatten)]
    tokens: Tokens,
}

#[derive(clap::Args)]
struct Tokens {
    /// A token that callers prove with --user; repeat any of these for more
    #[arg(long, env = "ISBM_TOKEN", value_name = "USER:PASSWORD", hide_env_values = true)]
    token: Vec<String>,
    /// A token that callers prove with --bearer
    #[arg(long, env = "ISBM_TOKEN_BEARER", value_name = "TOKEN", hide_env_values = true)]
    token_bearer: Vec<String>,
    /// A token that callers prove with a JWT for this subject
    #[arg(long, env = "ISBM_TOKEN_SUBJECT", value_name = "SUBJECT")]
    token_subject: Vec<String>,
    /// A token that callers prove with a Kerberos ticket for this principal
    #[arg(long, env = "ISBM_TOKEN_PRINCIPAL", value_name = "NAME@REALM")]
    token_principal: Vec<String>,
    /// A token that callers prove with this PEM certificate as --cert
    #[arg(long, env = "ISBM_TOKEN_CERT", value_name = "FILE")]
    token_cert: Vec<PathBuf>,
}

impl Tokens {
    fn read(&self) -> Result<Vec<Token>> {
        let mut tokens = Vec::new();
        for pair in &self.token {
            let (username, password) = user_and_password("--token", pair)?;
            tokens.push(Token::password(username, password));
        }
        tokens.extend(self.token_bearer.iter().cloned().map(Token::Bearer));
        tokens.extend(self.token_subject.iter().cloned().map(Token::JwtSubject));
        tokens.extend(self.token_principal.iter().cloned().map(Token::Principal));
        for path in &self.token_cert {
            tokens.push(
                CertificateFile::read("--token-cert: ", path)
                    .and_then(|file| file.token())
                    .map_err(Failure::usage)?,
            );
        }
        Ok(tokens)
    }

    fn at_least_one(&self) -> Result<Vec<Token>> {
        Some(self.read()?)
            .filter(|tokens| !tokens.is_empty())
            .ok_or_else(|| Failure::usage("give --token USER:PASSWORD"))
    }
}

pub async fn run(Args { action, connection }: Args) -> Result<()> {
    let done = |verb: &str, uri: &str| {
        print::result(connection.json, json!({"uri": uri}), format_args!("{verb} {uri}"))
    };
    match action {
        Action::Create { uri, kind, description, if_missing, tokens } => {
            let kind =
                if matches!(kind, Kind::Request) { ChannelType::Request } else { ChannelType::Publication };
            let (tokens, client) = (tokens.read()?, connection.connect().await?);
            let create = tokens.into_iter().fold(client.create_channel(&uri, kind), CreateChannel::token);
            let create = description.into_iter().fold(create, CreateChannel::description);
            match if if_missing { create.if_missing() } else { create }.await {
                Err(error) if error.fault() == Some(FaultKind::Channel) => {
                    let fix =
                        if if_missing { "give its token with --user" } else { "add --if-missing to keep it" };
                    Err(Failure::with_fix(&error, format_args!("choose another URI, or {fix}")))
                }
                Err(error) => Err(error.into()),
                Ok(()) => done(if if_missing { "ensured" } else { "created" }, &uri),
            }
        }
        Action::List => {
            let mut channels = connection.connect().await?.channels().await?;
            channels.sort_by(|a, b| a.uri.cmp(&b.uri));
            if channels.is_empty() && !connection.json {
                print::note("no channels; a locked one shows only with its token, as in --user");
            }
            show(connection.json, &channels)
        }
        Action::Get { uri } => show(connection.json, &[connection.connect().await?.channel(uri).await?]),
        Action::Delete { uri } => {
            connection.connect().await?.delete_channel(&uri).await?;
            done("deleted", &uri)
        }
        Action::AddToken(Change { uri, tokens }) => {
            let tokens = tokens.at_least_one()?;
            connection.connect().await?.add_tokens(&uri, tokens).await?;
            done("added tokens to", &uri)
        }
        Action::RemoveToken(Change { uri, tokens }) => {
            let tokens = tokens.at_least_one()?;
            connection.connect().await?.remove_tokens(&uri, tokens).await?;
            done("removed tokens from", &uri)
        }
    }
}

fn show(as_json: bool, channels: &[Channel]) -> Result<()> {
    let width =
        channels.iter().map(|channel| channel.uri.as_str().chars().count()).max().unwrap_or(0).min(60);
    channels.iter().try_for_each(|Channel { uri, channel_type, description, .. }| {
        let value: Value =
            json!({"uri": uri, "channelType": channel_type.name(), "description": description});
        let row = format!(
            "{uri:width$}  {channel_type:11}  {}",
            one_line(description.as_deref().unwrap_or_default())
        );
        print::result(as_json, value, row.trim_end())
    })
}
