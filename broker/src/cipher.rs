//! AES-256-GCM, never twice under one key. What it writes is stored, so its form must not change.

use ring::{aead, hmac};

pub(crate) type Secret = [u8; 32];

pub(crate) const TAG: usize = 16;
const SALT: usize = 16;

fn once(key: &[u8]) -> (aead::LessSafeKey, aead::Nonce) {
    let key = aead::UnboundKey::new(&aead::AES_256_GCM, key).expect("the key has 32 bytes");
    (aead::LessSafeKey::new(key), aead::Nonce::assume_unique_for_key([0; aead::NONCE_LEN]))
}

/// Encrypts in place and appends the tag, under a key that encrypts nothing else.
pub(crate) fn seal_once(key: &[u8], bytes: &mut Vec<u8>, associated: &[u8]) {
    let (key, nonce) = once(key);
    key.seal_in_place_append_tag(nonce, aead::Aad::from(associated), bytes).expect("it is under 64 GiB");
}

pub(crate) fn open_once(key: &[u8], mut bytes: Vec<u8>, associated: &[u8]) -> Option<Vec<u8>> {
    let (key, nonce) = once(key);
    let length = key.open_in_place(nonce, aead::Aad::from(associated), &mut bytes).ok()?.len();
    bytes.truncate(length);
    Some(bytes)
}

/// A key for any number of uses. Each use derives a key from a random salt, since random nonces under one
/// key are safe for only 2³² messages, which a busy bus posts in days.
#[derive(Clone)]
pub(crate) struct Cipher(hmac::Key);

impl Cipher {
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    /// Gives the ciphertext, the tag and the salt.
    pub fn seal(&self, mut bytes: Vec<u8>, associated: &[u8]) -> Vec<u8> {
        let salt: [u8; SALT] = rand::random();
        bytes.reserve_exact(TAG + SALT);
        seal_once(hmac::sign(&self.0, &salt).as_ref(), &mut bytes, associated);
        bytes.extend(salt);
        bytes
    }

    pub fn open(&self, sealed: &[u8], associated: &[u8]) -> Option<Vec<u8>> {
        let (bytes, salt) = sealed.split_last_chunk::<SALT>()?;
        open_once(hmac::sign(&self.0, salt).as_ref(), bytes.to_vec(), associated)
    }

    /// Eight bytes that tell this key from others, and nothing more of it.
    pub fn mark(&self) -> [u8; 8] {
        let hash = hmac::sign(&self.0, b"key id");
        std::array::from_fn(|index| hash.as_ref()[index])
    }
}
