//! Tells which form a file is in, and takes the objects of one type out of it.

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_cert::Certificate;
use x509_cert::der::{AnyRef, Decode, Encode, Reader, SliceReader, Tag, Tagged};
use x509_cert::spki::SubjectPublicKeyInfoRef;

use super::pem::{self, Block};
use super::protected;

pub(super) const CERTIFICATE: &str = "CERTIFICATE";
pub(super) const PRIVATE_KEY: &str = "PRIVATE KEY";
pub(super) const REVOCATION_LIST: &str = "X509 CRL";
const ENCRYPTED_KEY: &str = "ENCRYPTED PRIVATE KEY";
const PUBLIC_KEY: &str = "PUBLIC KEY";
const PKCS7: &str = "PKCS7";
const PKCS12: &str = "PKCS12";

/// Every object in a file. `password` opens a PKCS#12 file.
pub(super) fn blocks(file: &[u8], password: Option<&str>) -> Result<Vec<Block>, String> {
    match label_of_der(file) {
        Some(PKCS12) => protected::open_pkcs12(file, password),
        Some(label) => Ok(vec![Block::new(label, file)]),
        // A value of indefinite length is BER, in which some Java tools write PKCS#12.
        None if file.starts_with(&[0x30, 0x80]) => {
            Err("is in BER, which cannot be read; convert it with `openssl pkcs12 -in FILE -nodes`"
                .to_owned())
        }
        None => Ok(pem::blocks(file)),
    }
}

/// The PEM label that this DER would have. DER does not name its type, so that is told from its fields' tags.
fn label_of_der(der: &[u8]) -> Option<&'static str> {
    fn fields(sequence: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
        let mut reader =
            SliceReader::new(sequence.value()).ok().filter(|_| sequence.tag() == Tag::Sequence)?;
        std::iter::from_fn(|| (!reader.is_finished()).then(|| reader.decode().ok())).collect()
    }
    let outer = fields(AnyRef::from_der(der).ok()?)?;
    let is_time = |field: &AnyRef<'_>| matches!(field.tag(), Tag::UtcTime | Tag::GeneralizedTime);
    Some(match outer.iter().map(Tagged::tag).collect::<Vec<_>>()[..] {
        [Tag::Sequence, Tag::Sequence, Tag::BitString] => match fields(outer[0])? {
            signed if signed.iter().any(is_time) => REVOCATION_LIST,
            signed if signed.len() <= 4 => "CERTIFICATE REQUEST",
            _ => CERTIFICATE,
        },
        [Tag::Sequence, Tag::BitString] => PUBLIC_KEY,
        [Tag::Sequence, Tag::OctetString] => ENCRYPTED_KEY,
        [Tag::ObjectIdentifier, ..] => PKCS7,
        [Tag::Integer, Tag::Sequence, ..] if outer[0].value() == [3] => PKCS12,
        [Tag::Integer, Tag::Sequence, ..] => PRIVATE_KEY,
        [Tag::Integer, Tag::Integer, ..] => "RSA PRIVATE KEY",
        [Tag::Integer, Tag::OctetString, ..] => "EC PRIVATE KEY",
        _ => return None,
    })
}

/// The DER of every block with this label. There is at least one. `what` names the type in an error.
pub(super) fn all_of(blocks: &[Block], label: &str, what: &str) -> Result<Vec<Vec<u8>>, String> {
    let found = blocks.iter().filter(|block| block.label == label).map(|block| block.der.clone());
    let found: Vec<_> = found.collect::<Result<_, _>>()?;
    if found.is_empty() { Err(holds_none(blocks, what)) } else { Ok(found) }
}

/// Says what a file holds in place of what was wanted.
fn holds_none(blocks: &[Block], what: &str) -> String {
    match blocks.first().map(|block| block.label.as_str()) {
        None => format!("holds no {what} in PEM, DER or PKCS#12"),
        Some(PKCS7) => PKCS7_ADVICE.to_owned(),
        Some(label) => format!("holds no {what}, but a block of the type {label:.40}"),
    }
}

const PKCS7_ADVICE: &str = "is PKCS#7 (.p7b); convert it with `openssl pkcs7 -print_certs -in FILE`, adding `-inform der` if it is binary";

/// Every certificate in a file, in its order. There is at least one.
pub fn certificates(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    certificates_among(&blocks(file, None)?)
}

pub(super) fn certificates_among(blocks: &[Block]) -> Result<Vec<CertificateDer<'static>>, String> {
    let check = |der: Vec<u8>| match label_of_der(&der) {
        Some(CERTIFICATE) => Ok(der.into()),
        // Windows' certificate services put that label on a PKCS#7 chain.
        Some(PKCS7) => Err(PKCS7_ADVICE.to_owned()),
        _ => Err("holds a damaged certificate; copy the file again".to_owned()),
    };
    all_of(blocks, CERTIFICATE, "certificate")?.into_iter().map(check).collect()
}

/// The first private key. `password` opens an encrypted one.
pub(super) fn private_key_among(
    blocks: &[Block],
    password: Option<&str>,
) -> Result<PrivateKeyDer<'static>, String> {
    for block in blocks {
        return Ok(match block.label.as_str() {
            PRIVATE_KEY => PrivateKeyDer::Pkcs8(block.der.clone()?.into()),
            "RSA PRIVATE KEY" => PrivateKeyDer::Pkcs1(block.der.clone()?.into()),
            "EC PRIVATE KEY" => PrivateKeyDer::Sec1(block.der.clone()?.into()),
            ENCRYPTED_KEY => {
                PrivateKeyDer::Pkcs8(protected::decrypt_key(&block.der.clone()?, password)?.into())
            }
            _ => continue,
        });
    }
    Err(holds_none(blocks, "private key"))
}

/// The public keys in a file, or else the key of its first certificate. Each is given as ring takes it: the bits of
/// a SubjectPublicKeyInfo, without the name of its algorithm.
pub fn public_keys(file: &[u8]) -> Result<Vec<Vec<u8>>, String> {
    const DAMAGED: &str = "holds a damaged public key; copy the file again";
    let blocks = blocks(file, None)?;
    let has = |label| blocks.iter().any(|block| block.label == label);
    let infos = if has(CERTIFICATE) && !has(PUBLIC_KEY) {
        let certificate = Certificate::from_der(&certificates_among(&blocks)?[0]).map_err(|_| DAMAGED)?;
        vec![certificate.tbs_certificate.subject_public_key_info.to_der().map_err(|_| DAMAGED)?]
    } else {
        all_of(&blocks, PUBLIC_KEY, "public key")?
    };
    let bits = |info: &Vec<u8>| {
        Some(SubjectPublicKeyInfoRef::from_der(info).ok()?.subject_public_key.as_bytes()?.to_vec())
    };
    infos.iter().map(|info| bits(info).ok_or_else(|| DAMAGED.to_owned())).collect()
}
