//! The callers that the config names: each `[[identity]]`, and the administrator.

use std::collections::HashMap;
use std::sync::Arc;

use isbm_broker::{Grant, PasswordDigest, Role};
use isbm_model::Token;
use ring::digest;
use rustls::pki_types::CertificateDer;

use crate::{Config, Error};

pub(super) struct Identity {
    pub name: Arc<str>,
    pub grants: Arc<[Grant]>,
    /// The username and password in the clear. A password digest cannot be checked against a hash.
    login: Option<(String, String)>,
}

#[derive(Default)]
pub(crate) struct Identities {
    /// Whether callers are limited to what their roles allow.
    pub(super) have_roles: bool,
    /// Whether a caller that proves no identity is refused. Roles deny by default, so they imply this.
    pub are_required: bool,
    all: Vec<Identity>,
    /// Indexes into `all`. The keys are hashes, so that the time a look-up takes reveals nothing about a
    /// secret.
    by_token_hash: HashMap<[u8; 32], usize>,
    by_certificate_name: HashMap<String, usize>,
}

impl Identity {
    pub fn password(&self) -> Option<Token> {
        self.login.as_ref().map(|(username, password)| Token::password(username, password))
    }

    pub fn is_administrator(&self) -> bool {
        self.grants.iter().any(|grant| grant.role == Role::Administer)
    }
}

impl Identities {
    pub fn new(config: &Config) -> Result<Self, Error> {
        let have_roles = config.has_roles();
        let mut known =
            Self { have_roles, are_required: have_roles || config.keys.allow_list, ..Self::default() };
        if let Some(secret) = &config.keys.admin {
            let pair = config.reveal("admin", secret)?;
            let pair = pair
                .split_once(':')
                .filter(|(username, password)| !username.is_empty() && !password.is_empty());
            let (username, password) =
                pair.ok_or_else(|| config.error("admin", "write it as USER:PASSWORD"))?;
            let grants =
                [Role::Administer, Role::ManageChannels].map(|role| Grant { role, prefix: String::new() });
            known.add(username, grants.into(), vec![Token::password(username, password)], None);
        }
        for (entry, number) in config.keys.identity.iter().zip(1..) {
            let key = format!("identity[{number}]");
            let proofs = entry.proofs().tokens(config, &key)?;
            let roles = entry.roles.iter().flatten();
            let grants: Vec<_> = roles
                .flat_map(|(&role, prefixes)| {
                    prefixes.iter().map(move |prefix| Grant { role, prefix: prefix.clone() })
                })
                .collect();
            let problem = if proofs.is_empty() && entry.certificate_name.is_none() {
                "give it a `certificate_name`, `certificate`, `username` and `password`, `bearer`, `jwt_subject` or `principal`"
            } else if entry.certificate_name.is_some() && !config.takes_certificates() {
                "nobody can prove a `certificate_name` until you set `tls_client_ca` or `signature_ca`"
            } else if grants.iter().any(|grant| grant.role == Role::Administer && !grant.prefix.is_empty()) {
                r#"`administer` covers the whole bus; write administer = [""]"#
            } else if known.add(&entry.name, grants, proofs, entry.certificate_name.as_deref()) {
                continue;
            } else {
                "another identity has the same proof; give each its own"
            };
            return Err(config.error(&key, problem));
        }
        if config.keys.allow_list && known.is_empty() {
            return Err(config.error("allow_list", "nobody is on it; add an [[identity]] for each caller"));
        }
        Ok(known)
    }

    pub fn include_administrator(&self) -> bool {
        self.all.iter().any(Identity::is_administrator)
    }

    /// Adds an identity. Returns `false` if another identity already has one of its tokens or its certificate
    /// name.
    fn add(
        &mut self,
        name: &str,
        grants: Vec<Grant>,
        proofs: Vec<Token>,
        certificate_name: Option<&str>,
    ) -> bool {
        let index = self.all.len();
        let login = proofs.iter().find_map(|proof| match proof {
            Token::Password { username, password } => Some((username.clone(), password.clone())),
            _ => None,
        });
        self.all.push(Identity { name: name.into(), grants: grants.into(), login });
        proofs.iter().filter_map(hash).all(|proof| self.by_token_hash.insert(proof, index).is_none())
            && certificate_name.is_none_or(|name| {
                self.by_certificate_name.insert(name.to_ascii_lowercase(), index).is_none()
            })
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn name_of(&self, tokens: &[Token], digests: &[PasswordDigest]) -> Option<String> {
        let by_token = || tokens.iter().find_map(|token| self.find_by_token(token));
        Some(
            digests.iter().find_map(|digest| self.find_by_digest(digest)).or_else(by_token)?.name.to_string(),
        )
    }

    pub(super) fn find_by_token(&self, token: &Token) -> Option<&Identity> {
        let index = self.by_token_hash.get(&hash(token)?).copied().or_else(|| {
            let Token::Certificate(der) = token else { return None };
            let der = CertificateDer::from(der.as_slice());
            // Wildcards are not expanded, so a certificate for `*.example` cannot act as `erp.example`.
            let certificate = webpki::EndEntityCert::try_from(&der).ok()?;
            certificate
                .valid_dns_names()
                .find_map(|name| self.by_certificate_name.get(&name.to_ascii_lowercase()).copied())
        });
        self.all.get(index?)
    }

    pub(super) fn find_by_digest(&self, digest: &PasswordDigest) -> Option<&Identity> {
        self.all.iter().find(|identity| {
            identity
                .login
                .as_ref()
                .is_some_and(|(username, password)| *username == digest.username && digest.proves(password))
        })
    }
}

fn hash(token: &Token) -> Option<[u8; 32]> {
    let parts: [&[u8]; 3] = match token {
        Token::Password { username, password } => [b"password", username.as_bytes(), password.as_bytes()],
        Token::Bearer(secret) => [b"bearer", secret.as_bytes(), b""],
        Token::JwtSubject(subject) => [b"jwt", subject.as_bytes(), b""],
        Token::Principal(name) => [b"kerberos", name.as_bytes(), b""],
        Token::Certificate(der) => [b"x509", der, b""],
        _ => return None,
    };
    let mut context = digest::Context::new(&digest::SHA256);
    for part in parts {
        context.update(&part.len().to_be_bytes());
        context.update(part);
    }
    context.finish().as_ref().try_into().ok()
}
