//! WS-Security: the `UsernameToken` profile and `wsu:Timestamp`.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::http::Credentials;
use crate::xml::{Error, Fragment, Namespace, Reader, UNQUALIFIED, Unknown, Writer, quoted, trim};
use crate::xsd::{Base64Binary, DateTime};

macro_rules! wss {
    ($name:literal) => {
        concat!("http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-", $name)
    };
}

pub(super) const WSSE: &Namespace = &Namespace::new("wsse", wss!("wssecurity-secext-1.0.xsd"));
#[cfg(any(feature = "server", feature = "signatures"))]
pub(super) const XMLDSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(super) const WSU: &Namespace = &Namespace::new("wsu", wss!("wssecurity-utility-1.0.xsd"));

/// How many `UsernameToken`s of one message are read. Each could be a guess at a password.
const MAX_USERNAME_TOKENS: usize = 32;

/// A `wsu:Timestamp`: when the sender made a message, and when it goes stale.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timestamp {
    /// When the message was made.
    pub created: Option<DateTime>,
    /// After this the message should be refused.
    pub expires: Option<DateTime>,
}

/// What a message's `Security` headers hold.
#[derive(Clone, Debug, Default)]
pub(super) struct Security {
    /// The first `UsernameToken` that is not empty. One that cannot be read proves nothing.
    pub(super) token: Option<Option<Credentials>>,
    /// The `UsernameToken`s after the first.
    pub(super) more_tokens: Vec<Credentials>,
    pub(super) timestamp: Option<Timestamp>,
    pub(super) others: Vec<Fragment>,
}

impl Security {
    pub(super) fn read(&mut self, reader: &mut Reader<'_>) -> Result<(), Error> {
        reader.enter(None);
        while reader.peek()? {
            if reader.name() == (WSSE.uri, "UsernameToken") {
                self.add_token(UsernameToken::read(reader)?);
            } else if reader.name() == (WSU.uri, "Timestamp") {
                self.timestamp = Some(Timestamp::read(reader)?);
            } else {
                let other = reader.fragment()?;
                self.add_embedded(&other);
                self.others.push(other);
            }
        }
        reader.leave()
    }

    fn add_token(&mut self, token: UsernameToken) {
        match &self.token {
            _ if token.username.as_ref().is_none_or(String::is_empty) => {}
            None => self.token = Some(token.credentials().ok()),
            Some(_) if self.more_tokens.len() + 1 < MAX_USERNAME_TOKENS => {
                self.more_tokens.extend(token.credentials().ok())
            }
            Some(_) => {}
        }
    }

    /// A token inside a `SecurityTokenReference` counts as if it stood in the header itself.
    fn add_embedded(&mut self, reference: &Fragment) {
        let children_of = |element: &Fragment, local| match element.name().is(WSSE.uri, local) {
            true => element.content().map(|content| content.children).unwrap_or_default(),
            false => Vec::new(),
        };
        for child in children_of(reference, "SecurityTokenReference") {
            let tokens = if child.name().is(WSSE.uri, "Embedded") {
                children_of(&child, "Embedded")
            } else {
                vec![child]
            };
            for token in tokens {
                if token.name().is(WSSE.uri, "BinarySecurityToken") {
                    self.others.push(token);
                } else if token.name().is(WSSE.uri, "UsernameToken")
                    && let Ok(read) =
                        token.reader(Unknown::Refuse).and_then(|mut reader| UsernameToken::read(&mut reader))
                {
                    self.add_token(read);
                }
            }
        }
    }

    #[cfg(feature = "server")]
    pub(super) fn has_signature(&self) -> bool {
        self.others.iter().any(|other| other.name().is(XMLDSIG, "Signature"))
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.start(WSSE, "Security");
        if let Some(Timestamp { created, expires }) = &self.timestamp {
            writer.start(WSU, "Timestamp");
            writer.elements(WSU, "Created", created);
            writer.elements(WSU, "Expires", expires);
            writer.end();
        }
        self.token.iter().flatten().for_each(|credentials| write_token(credentials, writer));
        writer.inlines(&self.others);
        writer.end_unless_empty();
    }
}

/// The time to the millisecond, since .NET and Java refuse more than three digits of a second.
pub(super) fn now() -> SystemTime {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    SystemTime::UNIX_EPOCH + Duration::new(since.as_secs(), since.subsec_millis() * 1_000_000)
}

impl Timestamp {
    /// For a message that is made now.
    pub(super) fn lasting(lifetime: Duration) -> Self {
        let now = now();
        Self { created: Some(now.into()), expires: now.checked_add(lifetime).map(Into::into) }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let mut timestamp = Self::default();
        reader.enter(None);
        while reader.peek()? {
            let field = match reader.name() {
                (uri, "Created") if uri == WSU.uri => &mut timestamp.created,
                (uri, "Expires") if uri == WSU.uri => &mut timestamp.expires,
                _ => {
                    reader.skip()?;
                    continue;
                }
            };
            reader.enter(None);
            *field = Some(reader.simple()?);
            reader.leave()?;
        }
        reader.leave().map(|()| timestamp)
    }
}

#[derive(Default)]
struct UsernameToken {
    username: Option<String>,
    password: Option<String>,
    kind: Option<String>,
    nonce: Option<String>,
    created: Option<String>,
}

impl UsernameToken {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        let mut token = Self::default();
        reader.enter(None);
        while reader.peek()? {
            let ours = [WSSE.uri, WSU.uri].contains(&reader.name().0);
            let field = match reader.name().1 {
                "Username" if ours => &mut token.username,
                "Password" if ours => {
                    let kind =
                        reader.raw_attribute("", "Type").or_else(|| reader.raw_attribute(WSSE.uri, "Type"));
                    token.kind = kind.map(|kind| trim(&kind).to_owned());
                    &mut token.password
                }
                "Nonce" if ours => &mut token.nonce,
                "Created" if ours => &mut token.created,
                _ => {
                    reader.skip()?;
                    continue;
                }
            };
            reader.enter(None);
            if field.replace(reader.text()?.into_owned()).is_some() {
                return Err(reader.error("it is given twice"));
            }
            reader.leave()?;
        }
        reader.leave().map(|()| token)
    }

    fn credentials(self) -> Result<Credentials, String> {
        let username = self.username.ok_or("Username is missing")?;
        let password = self.password.ok_or("Password is missing")?;
        match self.kind.as_deref().unwrap_or_default() {
            kind if kind.is_empty() || kind.ends_with("PasswordText") => {
                Ok(Credentials::Password { username, password })
            }
            kind if kind.ends_with("PasswordDigest") => Ok(Credentials::Digest {
                username,
                digest: Base64Binary::decode(&password).ok_or("the digest is not valid base64")?,
                nonce: Base64Binary::decode(&self.nonce.unwrap_or_default())
                    .ok_or("Nonce is not valid base64")?,
                created: self.created.unwrap_or_default(),
            }),
            kind => Err(format!(
                "the password's Type {} is neither PasswordText nor PasswordDigest",
                quoted(kind)
            )),
        }
    }
}

fn write_token(credentials: &Credentials, writer: &mut Writer) {
    let marked = |writer: &mut Writer, name, attribute, value, text: &str| {
        writer.start(WSSE, name);
        writer.text_attribute(UNQUALIFIED, attribute, value);
        writer.text(text);
        writer.end();
    };
    writer.start(WSSE, "UsernameToken");
    writer.text_element(WSSE, "Username", credentials.username().unwrap_or_default());
    match credentials {
        Credentials::Password { password, .. } => {
            marked(writer, "Password", "Type", wss!("username-token-profile-1.0#PasswordText"), password);
        }
        Credentials::Digest { digest, nonce, created, .. } => {
            let (digest, nonce) = (BASE64_STANDARD.encode(digest), BASE64_STANDARD.encode(nonce));
            marked(writer, "Password", "Type", wss!("username-token-profile-1.0#PasswordDigest"), &digest);
            marked(writer, "Nonce", "EncodingType", wss!("soap-message-security-1.0#Base64Binary"), &nonce);
            writer.text_element(WSU, "Created", created);
        }
        _ => writer.fail("it can hold only a password or a digest"),
    }
    writer.end();
}

/// A `wsse:UsernameToken` element for a password or a digest.
pub fn username_token(credentials: &Credentials) -> Result<Fragment, Error> {
    let mut writer = Writer::new(String::new());
    write_token(credentials, &mut writer);
    Fragment::parse(&writer.finish()?)
}

/// Reads a `wsse:UsernameToken` as a password or a digest. Any other element gives `None`.
pub fn read_username_token(fragment: &Fragment) -> Result<Option<Credentials>, Error> {
    if !fragment.name().is(WSSE.uri, "UsernameToken") {
        return Ok(None);
    }
    let token = UsernameToken::read(&mut fragment.reader(Unknown::Refuse)?)?;
    token.credentials().map(Some).map_err(|cause| Error::new(format_args!("UsernameToken: {cause}")))
}

/// The `PasswordDigest` of a password: `SHA-1(nonce + created + password)`.
pub fn password_digest(nonce: &[u8], created: &str, password: &str) -> Vec<u8> {
    let mut hash = ring::digest::Context::new(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY);
    [nonce, created.as_bytes(), password.as_bytes()].iter().for_each(|part| hash.update(part));
    hash.finish().as_ref().to_vec()
}
