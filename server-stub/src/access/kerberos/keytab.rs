//! A keytab file, in the form that MIT's and Heimdal's tools and Windows's `ktpass` all write.

use super::ticket::{cipher, principal_name};

pub(super) struct Keytab(pub Vec<ServiceKey>);

pub(super) struct ServiceKey {
    pub principal: String,
    /// It rises each time the service's password changes.
    pub version: u32,
    pub encryption_type: u32,
    pub key: Vec<u8>,
}

impl Keytab {
    /// Keeps only the keys that we can use. The error continues a sentence that starts with the file's name.
    pub fn read(file: &[u8]) -> Result<Self, &'static str> {
        let mut rest =
            file.strip_prefix(&[5, 2]).ok_or("is no keytab; make one with `ktpass` or kadmin's `ktadd`")?;
        let mut keys = Vec::new();
        while let Some(length) = number(&mut rest, 4).map(u32::cast_signed).filter(|length| *length != 0) {
            let record = rest.split_off(..length.unsigned_abs() as usize).ok_or("is cut short")?;
            // A negative length marks a deleted record.
            if length > 0 {
                keys.push(service_key(record).ok_or("has a damaged entry")?);
            }
        }
        keys.retain(|key| cipher(key.encryption_type).is_some());
        if keys.is_empty() {
            return Err(
                "has no aes256-cts-hmac-sha1-96 or aes128-cts-hmac-sha1-96 key; with `ktpass`, add /crypto AES256-SHA1",
            );
        }
        Ok(Self(keys))
    }
}

fn service_key(mut record: &[u8]) -> Option<ServiceKey> {
    let rest = &mut record;
    let (count, realm) = (number(rest, 2)?, counted(rest)?);
    let components = (0..count).map(|_| counted(rest)).collect::<Option<Vec<_>>>()?;
    let (_name_type, _time, short_version) = (number(rest, 4)?, number(rest, 4)?, number(rest, 1)?);
    let (encryption_type, key) = (number(rest, 2)?, counted(rest)?.to_vec());
    let version = number(rest, 4).filter(|version| *version != 0).unwrap_or(short_version);
    Some(ServiceKey {
        principal: principal_name(components.into_iter(), realm)?,
        version,
        encryption_type,
        key,
    })
}

fn number(rest: &mut &[u8], bytes: usize) -> Option<u32> {
    Some(rest.split_off(..bytes)?.iter().fold(0, |number, byte| number << 8 | u32::from(*byte)))
}

fn counted<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = number(rest, 2)?;
    rest.split_off(..length as usize)
}
