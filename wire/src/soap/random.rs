//! Random bytes, for nonces, message ids and MIME boundaries.

use ring::rand::{SecureRandom, SystemRandom};

use crate::xml::Error;

pub(super) fn random() -> Result<[u8; 16], Error> {
    let mut bytes = [0; 16];
    SystemRandom::new()
        .fill(&mut bytes)
        .map(|()| bytes)
        .map_err(|_| Error::new("the system gives no random numbers"))
}
