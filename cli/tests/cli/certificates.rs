//! Certificates and keys in the forms that people have them in, on both sides of a connection.

use std::process::{Command, Output};

use tempfile::TempDir;

use crate::openssl::{AUTHORITY, LOOPBACK, issue, openssl};
use crate::served::{Served, serve_command};

/// A folder with the authorities `root` and `middle`, and the certificate `bus` that `middle` has issued.
struct Files(TempDir);

impl Files {
    fn new() -> Self {
        let files = Self(tempfile::tempdir().unwrap());
        issue(files.0.path(), "root", "Root", "root", AUTHORITY);
        issue(files.0.path(), "middle", "Middle", "root", AUTHORITY);
        issue(files.0.path(), "bus", "localhost", "middle", LOOPBACK);
        files
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn server(&self, flags: &str) -> Command {
        let mut command = serve_command(&["--listen", "127.0.0.1:0"]);
        command.args(flags.split_whitespace()).current_dir(&self.0);
        command
    }

    fn info(&self, served: &Served, flags: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.env_clear().current_dir(&self.0).args([
            "info",
            "--url",
            &format!("https://{}", served.address),
        ]);
        command.args(flags.split_whitespace()).output().unwrap()
    }

    #[track_caller]
    fn connects(&self, served: &Served, flags: &str) {
        let output = self.info(served, flags);
        assert!(
            output.status.success(),
            "{flags}: {}\n{}",
            String::from_utf8_lossy(&output.stderr),
            served.log()
        );
    }
}

#[track_caller]
fn assert_fails(output: Output, code: i32, words: &[&str]) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && words.iter().all(|word| said.contains(word)), "{said}");
}

#[test]
#[ignore = "needs openssl"]
fn a_self_signed_certificate_is_trusted_through_ca_and_no_other_is() {
    let files = Files(tempfile::tempdir().unwrap());
    for name in ["own", "other"] {
        let names = "-subj /CN=localhost -addext subjectAltName=IP:127.0.0.1";
        openssl(
            files.0.path(),
            &format!("req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.pem {names}"),
        );
    }
    let served = Served::start(&mut files.server("--tls-cert own.pem --tls-key own.key"));
    files.connects(&served, "--ca own.pem");
    assert_fails(files.info(&served, "--ca other.pem"), 1, &["invalid peer certificate"]);
}

#[test]
#[ignore = "needs openssl"]
fn server_client_and_bridge_read_pem_der_and_pkcs12_alike() {
    let files = Files::new();
    let chain = files.read("bus.pem").trim_end().to_owned() + &files.read("middle.pem");
    files.write("joined.pem", &chain);
    let all =
        format!("\u{feff}{}{}{}", files.read("middle.pem"), files.read("bus.pem"), files.read("bus.key"));
    files.write(
        "utf16.pem",
        all.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    let export = "pkcs12 -export -in bus.pem -inkey bus.key -certfile middle.pem";
    openssl(
        files.0.path(),
        &format!(
            "x509 -in root.pem -outform der -out root.cer
             pkcs8 -topk8 -nocrypt -in bus.key -outform der -out bus.der
             pkcs8 -topk8 -in bus.key -passout pass:pw -out encrypted.key
             {export} -passout pass: -out open.pfx
             {export} -passout pass:pw -out aes.pfx
             {export} -passout pass:pw -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 -out windows.pfx"
        ),
    );
    for identity in [
        "--cert joined.pem --key bus.der",
        "--cert joined.pem --key encrypted.key --key-password pw",
        "--cert utf16.pem",
        "--cert open.pfx",
        "--cert aes.pfx --key-password pw",
        "--cert windows.pfx --key-password pw",
    ] {
        // Each side trusts only the root, so each needs the other's intermediate.
        let flags = identity.replace("--", "--tls-") + " --tls-client-ca root.cer";
        files.connects(&Served::start(&mut files.server(&flags)), &format!("--ca root.cer {identity}"));
    }

    let bridge = |bus: &str| {
        files.write(
            "bridge.toml",
            format!("[bus.a]\nurl = 'https://127.0.0.1'\nca = 'root.cer'\ncert = 'aes.pfx'\n{bus}"),
        );
        Command::new(env!("CARGO_BIN_EXE_isbm"))
            .args(["bridge", "--config", "bridge.toml"])
            .current_dir(&files.0)
            .output()
            .unwrap()
    };
    assert_fails(bridge(""), 2, &["`bus.a.cert`", "`key_password`"]);
    // With the password it gets as far as finding that it has no route, and so calls nobody.
    assert_fails(bridge("key_password = 'pw'"), 2, &["[[publications]]"]);
}

#[test]
#[ignore = "needs openssl"]
fn a_file_that_cannot_be_used_is_refused_with_its_cause_and_the_fix() {
    let files = Files::new();
    issue(files.0.path(), "v1", "localhost", "root", "");
    openssl(
        files.0.path(),
        "pkcs12 -export -in bus.pem -inkey bus.key -passout pass:pw -out bus.pfx
         crl2pkcs7 -nocrl -certfile bus.pem -out bus.p7b
         ecparam -genkey -name secp521r1 -out p521.key
         rsa -in bus.key -traditional -aes128 -passout pass:word -out old.key",
    );
    let served = Served::start(&mut files.server("--tls-cert bus.pem --tls-key bus.key"));
    for (identity, words) in [
        ("--cert v1.pem --key v1.key", &["v1.pem", "version 1", "-extfile"][..]),
        ("--cert bus.pfx", &["bus.pfx", "none was given", "its password as"]),
        ("--cert bus.pfx --key-password wrong", &["bus.pfx", "cannot be opened with the password"]),
        ("--cert bus.p7b --key bus.key", &["bus.p7b", "openssl pkcs7 -print_certs"]),
        ("--cert bus.csr --key bus.key", &["bus.csr", "CERTIFICATE REQUEST"]),
        ("--cert bus.pem", &["bus.pem", "holds no private key"]),
        ("--cert bus.pem --key p521.key", &["p521.key", "P-384"]),
        ("--cert bus.pem --key old.key", &["old.key", "openssl pkcs8 -topk8"]),
    ] {
        assert_fails(files.server(&identity.replace("--", "--tls-")).output().unwrap(), 2, words);
        assert_fails(files.info(&served, identity), 2, words);
    }
}

#[test]
#[ignore = "needs openssl"]
fn only_a_revocation_list_that_is_out_of_date_and_in_use_is_warned_of() {
    let files = Files::new();
    files.write("index.txt", "");
    files.write("number", "01");
    files.write(
        "ca.cnf",
        "[ca]\ndefault_ca = it\n[it]\ndatabase = index.txt\ncrlnumber = number\ndefault_md = sha256",
    );
    let list = "ca -config ca.cnf -cert root.pem -keyfile root.key -gencrl";
    let long_ago = "-crl_lastupdate 20200101000000Z -crl_nextupdate 20200201000000Z";
    openssl(files.0.path(), &format!("{list} {long_ago} -out old.crl\n{list} -crldays 2 -out new.crl"));
    files.write("both.crl", files.read("old.crl") + &files.read("new.crl"));
    for (file, is_warned_of) in [("old.crl", true), ("both.crl", false)] {
        files.write("isbm.toml", format!("tls_client_crl = '{file}'"));
        let flags = "--config isbm.toml --tls-cert bus.pem --tls-key bus.key --tls-client-ca root.pem";
        let log = Served::start(&mut files.server(flags)).log();
        assert_eq!(log.contains("is out of date") && log.contains("2020-02-01"), is_warned_of, "{log}");
    }
}
