//! A certificate authority whose files are in a scratch folder.

use std::path::PathBuf;

use isbm_wire::http::Tls;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose,
    SerialNumber,
};

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: tempfile::TempDir,
}

fn serial(name: &str) -> SerialNumber {
    SerialNumber::from_slice(name.as_bytes())
}

impl Authority {
    /// Writes `ca.pem`, and `bus.pem` and `bus.key` for a server on loopback.
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder: tempfile::tempdir().unwrap() };
        authority.write("ca.pem", &authority.issuer.pem());
        authority.issue("bus", &["127.0.0.1", "localhost"]);
        authority
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path(file)).unwrap()
    }

    pub fn write(&self, file: &str, text: &str) {
        std::fs::write(self.path(file), text).unwrap();
    }

    /// Writes `FILE.pem` and `FILE.key`, and gives a client that shows them.
    pub fn issue(&self, file: &str, names: &[&str]) -> Tls {
        let mut params =
            CertificateParams::new(names.iter().map(ToString::to_string).collect::<Vec<_>>()).unwrap();
        params.serial_number = Some(serial(file));
        let key = KeyPair::generate().unwrap();
        let (certificate, key) = (params.signed_by(&key, &self.issuer).unwrap().pem(), key.serialize_pem());
        self.write(&format!("{file}.pem"), &certificate);
        self.write(&format!("{file}.key"), &key);
        self.trusted().with_identity(certificate.as_bytes(), key.as_bytes()).unwrap()
    }

    /// Writes `crl.pem`, which lists the certificates that were issued as these files.
    pub fn revoke(&self, files: &[&str]) {
        self.write("crl.pem", &self.revocation_list(files, 2020, 2200));
    }

    /// A list that was issued in the year `from`, and is due to be replaced in the year `until`.
    pub fn revocation_list(&self, files: &[&str], from: i32, until: i32) -> String {
        let (this_update, next_update) =
            (rcgen::date_time_ymd(from, 1, 1), rcgen::date_time_ymd(until, 1, 1));
        let revoked = |file: &&str| rcgen::RevokedCertParams {
            serial_number: serial(file),
            revocation_time: this_update,
            reason_code: None,
            invalidity_date: None,
        };
        let list = rcgen::CertificateRevocationListParams {
            this_update,
            next_update,
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: files.iter().map(revoked).collect(),
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        list.signed_by(&self.issuer).unwrap().pem().unwrap()
    }

    /// A client that trusts this authority and shows no certificate.
    pub fn trusted(&self) -> Tls {
        Tls::new().with_ca(self.issuer.pem().as_bytes()).unwrap()
    }

    /// Starts a server whose config file is in the authority's folder.
    pub async fn serve(&self, config: &str) -> Result<isbm_server::Server, isbm_server::Error> {
        self.write("isbm.toml", config);
        isbm_server::Server::start_with(
            isbm_server::Config::from_file(self.path("isbm.toml"))?.listen("127.0.0.1:0"),
        )
        .await
    }
}
