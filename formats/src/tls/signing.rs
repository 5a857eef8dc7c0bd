//! Making and checking signatures with a certificate's key, in the forms that XML Signature uses.
//!
//! These are TLS's own algorithms. The one difference is that XML Signature writes ECDSA's two numbers side by side at a
//! fixed length, where TLS and X.509 write them in DER.

use rustls::SignatureScheme;
use rustls::pki_types::CertificateDer;
use x509_cert::der::asn1::UintRef;
use x509_cert::der::{Decode, Encode};

use super::Identity;

/// An algorithm for signatures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureMethod {
    /// PKCS#1 v1.5 with SHA-256.
    RsaSha256,
    /// PKCS#1 v1.5 with SHA-384.
    RsaSha384,
    /// PKCS#1 v1.5 with SHA-512.
    RsaSha512,
    /// ECDSA with SHA-256.
    EcdsaSha256,
    /// ECDSA with SHA-384.
    EcdsaSha384,
}

impl SignatureMethod {
    /// Also gives the length of each of ECDSA's numbers on the curve that goes with the hash.
    fn scheme(self) -> (SignatureScheme, Option<usize>) {
        match self {
            Self::RsaSha256 => (SignatureScheme::RSA_PKCS1_SHA256, None),
            Self::RsaSha384 => (SignatureScheme::RSA_PKCS1_SHA384, None),
            Self::RsaSha512 => (SignatureScheme::RSA_PKCS1_SHA512, None),
            Self::EcdsaSha256 => (SignatureScheme::ECDSA_NISTP256_SHA256, Some(32)),
            Self::EcdsaSha384 => (SignatureScheme::ECDSA_NISTP384_SHA384, Some(48)),
        }
    }
}

impl Identity {
    /// The method that suits its key, unless that is neither RSA nor ECDSA.
    pub fn signature_method(&self) -> Option<SignatureMethod> {
        let methods =
            [SignatureMethod::RsaSha256, SignatureMethod::EcdsaSha256, SignatureMethod::EcdsaSha384];
        methods.into_iter().find(|method| self.0.key.choose_scheme(&[method.scheme().0]).is_some())
    }

    /// Gives `None` if the method does not suit its key.
    pub fn sign(&self, method: SignatureMethod, message: &[u8]) -> Option<Vec<u8>> {
        let (scheme, width) = method.scheme();
        let signature = self.0.key.choose_scheme(&[scheme])?.sign(message).ok()?;
        let Some(width) = width else { return Some(signature) };
        let mut fixed = Vec::new();
        for number in Vec::<UintRef<'_>>::from_der(&signature).ok()? {
            fixed.extend(std::iter::repeat_n(0, width.checked_sub(number.as_bytes().len())?));
            fixed.extend(number.as_bytes());
        }
        Some(fixed)
    }
}

/// Whether the key of this certificate made the signature. It says nothing of whether the certificate can be trusted.
pub fn verify_signature(
    certificate: &CertificateDer<'_>,
    method: SignatureMethod,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let (scheme, width) = method.scheme();
    let in_der = || {
        let (r, s) = signature.split_at(signature.len() / 2);
        vec![UintRef::new(r).ok()?, UintRef::new(s).ok()?].to_der().ok()
    };
    let signature = if width.is_some() { in_der() } else { Some(signature.to_vec()) };
    let (Some(signature), Ok(certificate)) = (signature, webpki::EndEntityCert::try_from(certificate)) else {
        return false;
    };
    let known = super::provider().signature_verification_algorithms.mapping.iter();
    let mut algorithms = known.filter(|(known, _)| *known == scheme).flat_map(|(_, algorithms)| *algorithms);
    algorithms.any(|algorithm| certificate.verify_signature(*algorithm, message, &signature).is_ok())
}
