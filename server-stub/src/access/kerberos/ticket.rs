//! Checking an AP-REQ, as section 3.2.3 of RFC 4120 has it. The messages and the ciphers are `picky-krb`'s.
//!
//! Each error is a cause for the audit log, and starts with a word or two that an operator can search for.

use std::time::{Duration, SystemTime};

use picky_asn1::wrapper::{
    ExplicitContextTag0, ExplicitContextTag1, ExplicitContextTag2, ExplicitContextTag3, IntegerAsn1,
    OctetStringAsn1, Optional,
};
use picky_krb::crypto::{Cipher, CipherSuite};
use picky_krb::data_types::{
    Authenticator, AuthenticatorInner, EncApRepPart, EncApRepPartInner, EncTicketPart, EncTicketPartInner,
    EncryptedData, KerberosFlags, KerberosTime, PrincipalName, Realm, TicketInner,
};
use picky_krb::messages::{ApRep, ApRepInner, ApReq};

use super::framing::MALFORMED;
use super::keytab::Keytab;
use crate::access::freshness;

/// The key usage numbers of RFC 4120, section 7.5.1.
const FOR_TICKET: i32 = 2;
const FOR_AUTHENTICATOR: i32 = 11;
const FOR_REPLY: i32 = 12;

const MUTUAL_REQUIRED_OPTION: usize = 2;
const INVALID_FLAG: usize = 7;
const TRANSIT_CHECKED_FLAG: usize = 12;

/// A genuine and fresh AP-REQ, which may yet be a replay.
pub(super) struct Accepted {
    pub principal: String,
    /// The authenticator as it was decrypted.
    pub authenticator: Vec<u8>,
    pub time_left: Duration,
    read: AuthenticatorInner,
    session_key: Vec<u8>,
    session_key_type: u32,
    wants_reply: bool,
}

/// RC4 and DES are broken, so only AES is taken.
pub(super) fn cipher(encryption_type: u32) -> Option<Box<dyn Cipher>> {
    match encryption_type {
        17 => Some(CipherSuite::Aes128CtsHmacSha196.cipher()),
        18 => Some(CipherSuite::Aes256CtsHmacSha196.cipher()),
        _ => None,
    }
}

/// Writes `a/b@REALM`. A separator inside a part is escaped, so that no two principals have the same text.
pub(super) fn principal_name<'a>(components: impl Iterator<Item = &'a [u8]>, realm: &[u8]) -> Option<String> {
    let escape =
        |part| Some(str::from_utf8(part).ok()?.replace('\\', r"\\").replace('/', r"\/").replace('@', r"\@"));
    let components = components.map(|part| escape(part)).collect::<Option<Vec<_>>>()?;
    Some(format!("{}@{}", components.join("/"), escape(realm)?))
}

fn name_of(name: &PrincipalName, realm: &Realm) -> Result<String, &'static str> {
    principal_name(name.name_string.0.0.iter().map(|part| part.0.as_bytes()), realm.0.as_bytes())
        .ok_or(MALFORMED)
}

fn number(integer: &IntegerAsn1) -> u32 {
    integer.0.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

fn has_flag(flags: &KerberosFlags, bit: usize) -> bool {
    flags.0.payload_view().get(bit / 8).is_some_and(|byte| byte & (0x80 >> (bit % 8)) != 0)
}

fn time(at: &KerberosTime) -> Result<SystemTime, &'static str> {
    let time = der::DateTime::new(at.year(), at.month(), at.day(), at.hour(), at.minute(), at.second());
    time.map(|time| SystemTime::UNIX_EPOCH + time.unix_duration()).map_err(|_| MALFORMED)
}

fn cipher_for(what: &str, encryption_type: u32) -> Result<Box<dyn Cipher>, String> {
    cipher(encryption_type).ok_or_else(|| {
        format!("encryption type: {what} has the type {encryption_type}, and only 17 and 18 are taken; turn on AES for the service's account")
    })
}

pub(super) fn accept(request: &[u8], keytab: &Keytab, skew: Duration) -> Result<Accepted, String> {
    let request = picky_asn1_der::from_bytes::<ApReq>(request).map_err(|_| MALFORMED)?.0;
    let ticket = decrypt_ticket(&request.ticket.0.0, keytab)?;
    let principal = name_of(&ticket.cname.0, &ticket.crealm.0)?;
    let (session_key, session_key_type) =
        (ticket.key.0.key_value.0.0.clone(), number(&ticket.key.0.key_type.0));
    let authenticator = cipher_for("the session key", session_key_type)?
        .decrypt(&session_key, FOR_AUTHENTICATOR, &request.authenticator.0.cipher.0.0)
        .map_err(|_| {
            format!("altered: the authenticator of {principal} was not made with its ticket's key")
        })?;
    let read = picky_asn1_der::from_bytes::<Authenticator>(&authenticator).map_err(|_| MALFORMED)?.0;
    if name_of(&read.cname.0, &read.crealm.0)? != principal {
        return Err(format!("altered: the ticket of {principal} comes with another's authenticator"));
    }
    check_validity(&ticket, skew).map_err(|cause| format!("{cause} ({principal})"))?;
    let time_left = freshness::time_left(time(&read.ctime.0)?, skew);
    let time_left = time_left
        .ok_or_else(|| format!("clock skew: the clock of {principal} is not within `clock_skew` of ours"))?;
    let wants_reply = has_flag(&request.ap_options.0, MUTUAL_REQUIRED_OPTION);
    Ok(Accepted { principal, authenticator, time_left, read, session_key, session_key_type, wants_reply })
}

fn decrypt_ticket(ticket: &TicketInner, keytab: &Keytab) -> Result<EncTicketPartInner, String> {
    let (service, sealed) = (name_of(&ticket.sname.0, &ticket.realm.0)?, &ticket.enc_part.0);
    // Active Directory ignores case in the name of a service.
    let keys: Vec<_> = keytab.0.iter().filter(|key| key.principal.eq_ignore_ascii_case(&service)).collect();
    let Some(newest) = keys.iter().map(|key| key.version).max() else {
        let (asked, own) =
            (&service[..service.floor_char_boundary(200)], keytab.0.first().map_or("", |key| &key.principal));
        return Err(format!("wrong service name: the ticket is for {asked}, and the keytab is for {own}"));
    };
    let encryption_type = number(&sealed.etype.0);
    let cipher = cipher_for("the ticket", encryption_type)?;
    // `ktpass` often writes another version than the domain has, so every key is tried.
    let usable = || keys.iter().filter(|key| key.encryption_type == encryption_type);
    let Some(plain) = usable().find_map(|key| cipher.decrypt(&key.key, FOR_TICKET, &sealed.cipher.0.0).ok())
    else {
        return Err(match sealed.kvno.0.as_ref().map(|version| number(&version.0)) {
            Some(version) if usable().all(|key| key.version != version) => format!(
                "stale keytab: the ticket needs key version {version} of type {encryption_type}, and the keytab's newest is {newest}"
            ),
            _ => "altered: no key opens the ticket; it was changed, or the keytab was made from another password".to_owned(),
        });
    };
    Ok(picky_asn1_der::from_bytes::<EncTicketPart>(&plain).map_err(|_| MALFORMED)?.0)
}

fn check_validity(ticket: &EncTicketPartInner, skew: Duration) -> Result<(), &'static str> {
    let (now, start) =
        (SystemTime::now(), ticket.starttime.0.as_ref().map_or(&ticket.auth_time.0, |start| &start.0));
    if time(&ticket.endtime.0)? + skew < now {
        Err("expired: the ticket has run out")
    } else if time(start)? > now + skew {
        Err("clock skew: the ticket starts in our future")
    } else if has_flag(&ticket.flags.0, INVALID_FLAG) {
        Err("invalid: the ticket has not been validated")
    } else if !ticket.transited.0.contents.0.0.is_empty() && !has_flag(&ticket.flags.0, TRANSIT_CHECKED_FLAG)
    {
        Err("invalid: the ticket came through other realms, and nobody has checked them")
    } else {
        Ok(())
    }
}

impl Accepted {
    /// The key that signs messages under the Kerberos Token Profile.
    pub fn signing_key(&self) -> &[u8] {
        self.read.subkey.0.as_ref().map_or(&self.session_key, |subkey| &subkey.0.key_value.0.0)
    }

    /// The AP-REP, if the caller has asked us to prove ourselves too.
    pub fn reply(&self) -> Option<Vec<u8>> {
        let cipher = cipher(self.session_key_type).filter(|_| self.wants_reply)?;
        let part = EncApRepPart::from(EncApRepPartInner {
            ctime: ExplicitContextTag0(self.read.ctime.0.clone()),
            cusec: ExplicitContextTag1(self.read.cusec.0.clone()),
            subkey: Optional(None),
            seq_number: Optional(self.read.seq_number.0.clone().map(|number| ExplicitContextTag3(number.0))),
        });
        let sealed =
            cipher.encrypt(&self.session_key, FOR_REPLY, &picky_asn1_der::to_vec(&part).ok()?).ok()?;
        let reply = ApRep::from(ApRepInner {
            pvno: ExplicitContextTag0(IntegerAsn1(vec![5])),
            msg_type: ExplicitContextTag1(IntegerAsn1(vec![15])),
            enc_part: ExplicitContextTag2(EncryptedData {
                etype: ExplicitContextTag0(IntegerAsn1(vec![self.session_key_type as u8])),
                kvno: Optional(None),
                cipher: ExplicitContextTag2(OctetStringAsn1(sealed)),
            }),
        });
        picky_asn1_der::to_vec(&reply).ok()
    }
}
