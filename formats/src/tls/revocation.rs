//! Certificate revocation lists (CRLs).

use std::time::SystemTime;

use rustls::pki_types::CertificateRevocationListDer;
use x509_cert::Certificate;
use x509_cert::crl::CertificateList;
use x509_cert::der::Decode;
use x509_cert::der::oid::AssociatedOid;
use x509_cert::ext::pkix::CrlNumber;

use super::files::{REVOCATION_LIST, all_of, blocks};

/// One list, as its authority signed it.
#[derive(Clone, Debug)]
pub struct RevocationList {
    /// The list for rustls.
    pub der: CertificateRevocationListDer<'static>,
    parsed: CertificateList,
}

/// Every list in a file, newest first. There is at least one.
pub fn revocation_lists(file: &[u8]) -> Result<Vec<RevocationList>, String> {
    let mut lists = Vec::new();
    for der in all_of(&blocks(file, None)?, REVOCATION_LIST, "revocation list")? {
        let parsed = CertificateList::from_der(&der).map_err(|_| {
            "holds a revocation list that is damaged or of version 1; `openssl ca -gencrl` makes version 2 once its \
             config sets `crlnumber`"
        })?;
        lists.push(RevocationList { der: der.into(), parsed });
    }
    // Two lists can be issued in the same second. Then the higher number is newer, or else the later in the file.
    lists.sort_by_cached_key(|list| (list.parsed.tbs_cert_list.this_update.to_system_time(), list.number()));
    lists.reverse();
    Ok(lists)
}

impl RevocationList {
    /// The name of the authority that issued it.
    pub fn issuer(&self) -> String {
        self.parsed.tbs_cert_list.issuer.to_string()
    }

    /// When the authority promised the next list, if that time has passed.
    pub fn stale_since(&self, now: SystemTime) -> Option<String> {
        let due = self.parsed.tbs_cert_list.next_update.filter(|due| due.to_system_time() < now);
        due.map(|due| due.to_string())
    }

    /// Whether it names this certificate. Its signature is not checked.
    pub(super) fn revokes(&self, certificate: &Certificate) -> bool {
        let (list, certificate) = (&self.parsed.tbs_cert_list, &certificate.tbs_certificate);
        let mut revoked = list.revoked_certificates.iter().flatten();
        list.issuer == certificate.issuer
            && revoked.any(|entry| entry.serial_number == certificate.serial_number)
    }

    /// The DER of its CRL number. That sorts as the number does, since it starts with the number's length.
    fn number(&self) -> Option<Vec<u8>> {
        let mut extensions = self.parsed.tbs_cert_list.crl_extensions.iter().flatten();
        Some(extensions.find(|extension| extension.extn_id == CrlNumber::OID)?.extn_value.as_bytes().to_vec())
    }
}
