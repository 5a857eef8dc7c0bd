//! Reads the certificate files that the client commands and the bridge are given.
//!
//! The SDK would check them too, but only here can an error name the file, and the flag or key that gave it.

use std::path::Path;

use isbm_client::{ClientBuilder, Token};
use isbm_formats::tls::{self, Identity, IdentityError};

/// A file's contents, and how to refer to it in an error.
pub struct CertificateFile {
    name: String,
    bytes: Vec<u8>,
}

impl CertificateFile {
    /// `setting` is the flag or the config key that gave the path, followed by a colon and a space.
    pub fn read(setting: &str, path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path)
            .map_err(|error| format!("{setting}cannot read {}: {error}", path.display()))?;
        Ok(Self { name: format!("{setting}{}", path.display()), bytes })
    }

    fn error(&self, problem: &str) -> String {
        format!("{} {problem}", self.name)
    }

    /// Makes a client trust the certificates in this file.
    pub fn trust(&self, builder: ClientBuilder) -> Result<ClientBuilder, String> {
        tls::certificates(&self.bytes).map_err(|problem| self.error(&problem))?;
        Ok(builder.ca_certificate(&self.bytes))
    }

    /// The file's first certificate, as a channel's token.
    pub fn token(&self) -> Result<Token, String> {
        let chain = tls::certificates(&self.bytes).map_err(|problem| self.error(&problem))?;
        Ok(Token::Certificate(chain[0].to_vec()))
    }

    /// Makes a client show this certificate. Without `key`, this file must hold the key too. If it `signs`, it shows
    /// it in a signature on each request, and not in TLS.
    ///
    /// `password_setting` is the flag or key that takes the password.
    pub fn show(
        &self,
        builder: ClientBuilder,
        key: Option<&Self>,
        password: Option<&str>,
        password_setting: &str,
        signs: bool,
    ) -> Result<ClientBuilder, String> {
        let key = key.unwrap_or(self);
        Identity::read(&self.bytes, &key.bytes, password).and_then(Identity::require_version_3).map_err(
            |error| {
                let (file, problem) = match error {
                    IdentityError::Certificate(problem) => (self, problem),
                    IdentityError::Key(problem) => (key, problem),
                };
                let advice = problem
                    .contains("password")
                    .then(|| format!("; give its password as {password_setting}"));
                file.error(&problem) + &advice.unwrap_or_default()
            },
        )?;
        Ok(match signs {
            true => builder.sign_with(&self.bytes, &key.bytes, password),
            false => {
                builder.encrypted_client_certificate(&self.bytes, &key.bytes, password.unwrap_or_default())
            }
        })
    }
}
