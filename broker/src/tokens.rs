//! Tokens as they are kept: a keyed hash to find them by, and an encrypted copy of each password.

use isbm_model::Token;
use ring::{aead, hmac};
use serde::{Deserialize, Serialize};

use crate::PasswordDigest;

/// A keyed hash. It says nothing of its input to anyone without the key.
#[derive(Clone, Copy, Debug, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(pub [u8; 32]);

impl PartialEq for Fingerprint {
    /// Takes the same time wherever the two differ.
    fn eq(&self, other: &Self) -> bool {
        let difference = self.0.iter().zip(other.0).fold(0, |sum, (a, b)| sum | (a ^ b));
        subtle::ConstantTimeEq::ct_eq(&difference, &0).into()
    }
}

/// One of a channel's tokens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TokenRecord {
    pub fingerprint: Fingerprint,
    /// A digest can only be checked against the password itself.
    pub password: Option<SealedPassword>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SealedPassword {
    pub username: Fingerprint,
    pub nonce: [u8; aead::NONCE_LEN],
    pub ciphertext: Vec<u8>,
}

/// The keys under which a store's tokens are hashed and encrypted. How hashes are made is part of the
/// stored format.
pub(crate) struct TokenKeys {
    hashing: hmac::Key,
    sealing: aead::LessSafeKey,
    /// Encrypts sessions' records.
    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    pub records: crate::cipher::Cipher,
}

impl TokenKeys {
    pub fn derive(secret: &[u8; 32]) -> Self {
        let root = hmac::Key::new(hmac::HMAC_SHA256, secret);
        let sealing = aead::UnboundKey::new(&aead::AES_256_GCM, hmac::sign(&root, b"token sealing").as_ref())
            .expect("SHA-256 gives the 32 bytes of an AES-256 key");
        Self {
            hashing: hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&root, b"token hashing").as_ref()),
            sealing: aead::LessSafeKey::new(sealing),
            #[cfg(any(feature = "sqlite", feature = "postgres"))]
            records: crate::cipher::Cipher::new(hmac::sign(&root, b"session records").as_ref()),
        }
    }

    /// Hashes `parts` so that no two different lists run together into the same bytes.
    pub fn hash<'a>(&self, parts: impl IntoIterator<Item = &'a [u8]>) -> Fingerprint {
        let mut context = hmac::Context::with_key(&self.hashing);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part);
        }
        let mut bytes = [0; 32];
        bytes.copy_from_slice(context.sign().as_ref());
        Fingerprint(bytes)
    }

    /// `None` for a form of token that this bus cannot check.
    pub fn fingerprint(&self, token: &Token) -> Option<Fingerprint> {
        Some(match token {
            Token::Password { username, password } => {
                self.hash([b"password", username.as_bytes(), password.as_bytes()])
            }
            Token::Bearer(secret) => self.hash([b"bearer", secret.as_bytes()]),
            Token::JwtSubject(subject) => self.hash([b"jwt", subject.as_bytes()]),
            Token::Principal(name) => self.hash([b"kerberos", name.as_bytes()]),
            Token::Certificate(der) => self.hash([b"x509", der.as_slice()]),
            _ => return None,
        })
    }

    pub fn record(&self, token: &Token) -> Option<TokenRecord> {
        let fingerprint = self.fingerprint(token)?;
        let Token::Password { username, password } = token else {
            return Some(TokenRecord { fingerprint, password: None });
        };
        let nonce: [u8; aead::NONCE_LEN] = rand::random();
        let mut ciphertext = password.as_bytes().to_vec();
        self.sealing
            .seal_in_place_append_tag(
                aead::Nonce::assume_unique_for_key(nonce),
                aead::Aad::from(fingerprint.0),
                &mut ciphertext,
            )
            .ok()?;
        let username = self.hash([b"username", username.as_bytes()]);
        Some(TokenRecord { fingerprint, password: Some(SealedPassword { username, nonce, ciphertext }) })
    }

    /// The token among `records` whose password `digest` was made from.
    pub fn match_digest(&self, records: &[TokenRecord], digest: &PasswordDigest) -> Option<Fingerprint> {
        let username = self.hash([b"username", digest.username.as_bytes()]);
        records.iter().find_map(|record| {
            let sealed = record.password.as_ref().filter(|sealed| sealed.username == username)?;
            let mut bytes = sealed.ciphertext.clone();
            let nonce = aead::Nonce::assume_unique_for_key(sealed.nonce);
            let password =
                self.sealing.open_in_place(nonce, aead::Aad::from(record.fingerprint.0), &mut bytes).ok()?;
            digest.proves(std::str::from_utf8(password).ok()?).then_some(record.fingerprint)
        })
    }
}
