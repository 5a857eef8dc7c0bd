//! Certificates made with `openssl`, by the commands that the usual guides give.

use std::path::Path;
use std::process::Command;

/// Runs each line as `openssl`'s arguments, in `folder`.
pub fn openssl(folder: &Path, lines: &str) {
    for line in lines.lines().filter(|line| !line.trim().is_empty()) {
        let output = Command::new("openssl").args(line.split_whitespace()).current_dir(folder).output();
        let output = output.expect("this test needs openssl");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

/// Makes `NAME.key`, and `NAME.pem` signed by `ISSUER.pem`, or by itself if `issuer` is `name`.
///
/// `extensions` are lines of an OpenSSL config. Without any, the certificate is of X.509 version 1.
pub fn issue(folder: &Path, name: &str, common_name: &str, issuer: &str, extensions: &str) {
    std::fs::write(folder.join("extensions.cnf"), extensions).unwrap();
    let signer = match issuer == name {
        true => format!("-signkey {name}.key"),
        false => format!("-CA {issuer}.pem -CAkey {issuer}.key -CAcreateserial"),
    };
    // Since 3.2, OpenSSL makes version 3 unless `req` is told otherwise.
    let help = Command::new("openssl").args(["req", "-help"]).output().expect("this test needs openssl");
    let needs_flag = extensions.is_empty()
        && String::from_utf8_lossy(&[help.stdout, help.stderr].concat()).contains("-x509v1");
    let sign = match extensions {
        "" if needs_flag => {
            let signer = signer.replace("-signkey", "-key").replace(" -CAcreateserial", "");
            format!("req -x509v1 -config extensions.cnf -in {name}.csr {signer}")
        }
        "" => format!("x509 -req -in {name}.csr {signer}"),
        _ => format!("x509 -req -in {name}.csr {signer} -extfile extensions.cnf"),
    };
    openssl(
        folder,
        &format!(
            "req -new -newkey rsa:2048 -nodes -keyout {name}.key -subj /CN={common_name} -out {name}.csr
             {sign} -days 2 -out {name}.pem"
        ),
    );
}

pub const AUTHORITY: &str = "basicConstraints = critical, CA:TRUE";
pub const LOOPBACK: &str = "subjectAltName = DNS:localhost, IP:127.0.0.1";
