//! Verifying a JWT.
//!
//! The JWT crates bring a second cryptography library and a process-wide provider; the check is small enough
//! to make with ring, which TLS already uses.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::hmac;
use ring::signature::{
    self, RsaParameters, RsaPublicKeyComponents, UnparsedPublicKey, VerificationAlgorithm,
};
use serde::Deserialize;
use serde_json::Value;

use crate::config::Jwt;
use crate::reloading::Reloading;
use crate::{Config, Error};

/// Issuers' clocks are kept closer than plant clients', so `clock_skew` is too much here.
const LEEWAY_SECONDS: f64 = 30.0;
const EXPIRED: &str = "it has expired";
const NOT_YET_VALID: &str = "it is not valid yet";
const SHORTEST_SECRET: usize = 32;

#[derive(Clone, Copy)]
enum Algorithm {
    Hmac(hmac::Algorithm),
    Rsa(&'static RsaParameters),
    Curve(&'static dyn VerificationAlgorithm),
}

enum PublicKey {
    /// The bits of a SubjectPublicKeyInfo, in the form that ring takes for its type.
    Encoded(Vec<u8>),
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
}

pub(super) struct JwtVerifier {
    issuer: String,
    audience: String,
    algorithms: Vec<(String, Algorithm)>,
    keys: Reloading<Vec<PublicKey>>,
    secret: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    crit: Option<Value>,
}

#[derive(Deserialize)]
struct Claims {
    iss: String,
    sub: String,
    aud: Value,
    exp: f64,
    nbf: Option<f64>,
}

impl JwtVerifier {
    pub fn new(config: &Config, jwt: &Jwt) -> Result<Self, Error> {
        let secret = config.reveal_optional("jwt.secret", jwt.secret.as_ref())?.unwrap_or_default();
        let mut algorithms = Vec::new();
        for name in &jwt.algorithms {
            let problem = match Algorithm::named(name) {
                None => {
                    "is not one of RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA, HS256, HS384 and HS512"
                }
                Some(Algorithm::Hmac(_)) if secret.len() < SHORTEST_SECRET => {
                    "needs a `secret` of 32 bytes or more"
                }
                Some(Algorithm::Rsa(_) | Algorithm::Curve(_)) if jwt.keys.is_empty() => {
                    "needs the issuer's public key in `keys`"
                }
                Some(algorithm) => {
                    algorithm.warn_if_too_short(name, &secret);
                    algorithms.push((name.clone(), algorithm));
                    continue;
                }
            };
            return Err(config.error("jwt.algorithms", format!("{name} {problem}")));
        }
        if algorithms.is_empty() {
            return Err(config.error("jwt.algorithms", r#"name at least one, such as "RS256""#));
        }
        let paths = jwt.keys.iter().map(|path| config.path(path)).collect();
        let keys = Reloading::new("the JWT keys", paths, |files| {
            let each = files.iter().map(|file| public_keys(file).filter(|keys| !keys.is_empty()));
            let all: Option<Vec<_>> = each.collect();
            Ok(all
                .ok_or("each file must hold a JWKS, or a public key or a certificate in PEM or DER")?
                .into_iter()
                .flatten()
                .collect())
        });
        let keys = keys.map_err(|cause| config.error("jwt.keys", cause))?;
        Ok(Self {
            issuer: jwt.issuer.clone(),
            audience: jwt.audience.clone(),
            algorithms,
            keys,
            secret: secret.into_bytes(),
        })
    }

    /// Why a token is refused, where the only reason is its time. No other reason is told to its holder.
    pub fn staleness(&self, token: &str) -> Option<&'static str> {
        self.subject(token).err().filter(|cause| [EXPIRED, NOT_YET_VALID].contains(cause))
    }

    /// The subject of a token that is valid now, or why it is not.
    pub fn subject(&self, token: &str) -> Result<String, &'static str> {
        const MALFORMED: &str = "it is malformed, or lacks one of iss, sub, aud and exp";
        let decode = |part: &str| BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| MALFORMED);
        let (signed, signature) = token.rsplit_once('.').ok_or(MALFORMED)?;
        let (header, claims) = signed.split_once('.').ok_or(MALFORMED)?;
        let header: Header = serde_json::from_slice(&decode(header)?).map_err(|_| MALFORMED)?;
        let allowed = self.algorithms.iter().find(|(name, _)| *name == header.alg && header.crit.is_none());
        let (_, algorithm) = allowed.ok_or("its algorithm is not allowed")?;
        if !self.verifies(*algorithm, signed.as_bytes(), &decode(signature)?) {
            return Err("no configured key signed it");
        }
        let claims: Claims = serde_json::from_slice(&decode(claims)?).map_err(|_| MALFORMED)?;
        let audiences = claims.aud.as_array().map_or(std::slice::from_ref(&claims.aud), Vec::as_slice);
        let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        let faults = [
            (claims.iss != self.issuer, "it is from another issuer"),
            (!audiences.iter().any(|audience| *audience == *self.audience), "it is for another audience"),
            (claims.exp + LEEWAY_SECONDS <= now, EXPIRED),
            (claims.nbf.is_some_and(|start| start - LEEWAY_SECONDS > now), NOT_YET_VALID),
        ];
        faults.into_iter().find(|(applies, _)| *applies).map_or(Ok(claims.sub), |(_, cause)| Err(cause))
    }

    fn verifies(&self, algorithm: Algorithm, signed: &[u8], signature: &[u8]) -> bool {
        if let Algorithm::Hmac(hash) = algorithm {
            return hmac::verify(&hmac::Key::new(hash, &self.secret), signed, signature).is_ok();
        }
        self.keys.get().iter().any(|key| match (algorithm, key) {
            (Algorithm::Rsa(padding), PublicKey::Rsa(key)) => key.verify(padding, signed, signature).is_ok(),
            (Algorithm::Rsa(padding), PublicKey::Encoded(key)) => {
                UnparsedPublicKey::new(padding, key).verify(signed, signature).is_ok()
            }
            (Algorithm::Curve(curve), PublicKey::Encoded(key)) => {
                UnparsedPublicKey::new(curve, key).verify(signed, signature).is_ok()
            }
            _ => false,
        })
    }
}

impl Algorithm {
    /// RFC 7518 asks for a secret that is as long as the hash. Shorter ones are in use, so this only warns.
    fn warn_if_too_short(self, name: &str, secret: &str) {
        let Self::Hmac(hash) = self else { return };
        let wanted = hash.digest_algorithm().output_len();
        if secret.len() < wanted {
            tracing::warn!("`jwt.secret` is too short for {name}, which should have {wanted} bytes or more");
        }
    }

    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "HS256" => Self::Hmac(hmac::HMAC_SHA256),
            "HS384" => Self::Hmac(hmac::HMAC_SHA384),
            "HS512" => Self::Hmac(hmac::HMAC_SHA512),
            "RS256" => Self::Rsa(&signature::RSA_PKCS1_2048_8192_SHA256),
            "RS384" => Self::Rsa(&signature::RSA_PKCS1_2048_8192_SHA384),
            "RS512" => Self::Rsa(&signature::RSA_PKCS1_2048_8192_SHA512),
            "PS256" => Self::Rsa(&signature::RSA_PSS_2048_8192_SHA256),
            "PS384" => Self::Rsa(&signature::RSA_PSS_2048_8192_SHA384),
            "PS512" => Self::Rsa(&signature::RSA_PSS_2048_8192_SHA512),
            "ES256" => Self::Curve(&signature::ECDSA_P256_SHA256_FIXED),
            "ES384" => Self::Curve(&signature::ECDSA_P384_SHA384_FIXED),
            "EdDSA" => Self::Curve(&signature::ED25519),
            _ => return None,
        })
    }
}

fn public_keys(file: &[u8]) -> Option<Vec<PublicKey>> {
    let json = isbm_formats::text::decode_unicode(file)
        .ok()
        .and_then(|text| serde_json::from_str::<Value>(&text).ok());
    let Some(set) = json else {
        return Some(
            isbm_formats::tls::public_keys(file).ok()?.into_iter().map(PublicKey::Encoded).collect(),
        );
    };
    let key = |jwk: &Value| {
        let part = |name: &str| BASE64_URL_SAFE_NO_PAD.decode(jwk[name].as_str()?.trim_end_matches('=')).ok();
        // Some issuers pad a modulus with a sign byte, which ring refuses.
        let unsigned = |name: &str| Some(part(name)?.into_iter().skip_while(|byte| *byte == 0).collect());
        match jwk["kty"].as_str().filter(|_| jwk["use"] != "enc")? {
            "RSA" => Some(PublicKey::Rsa(RsaPublicKeyComponents { n: unsigned("n")?, e: unsigned("e")? })),
            "EC" => Some(PublicKey::Encoded([vec![4], part("x")?, part("y")?].concat())),
            "OKP" => Some(PublicKey::Encoded(part("x")?)),
            _ => None,
        }
    };
    Some(
        set["keys"]
            .as_array()
            .map_or(std::slice::from_ref(&set), Vec::as_slice)
            .iter()
            .filter_map(key)
            .collect(),
    )
}
