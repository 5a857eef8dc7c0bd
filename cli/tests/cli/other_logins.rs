//! Kerberos and signatures, with callers that are not ours. The scripts start their own servers.

use std::process::Command;

pub fn run_python(script: &str) {
    let python = std::env::var("ISBM_PYTHON")
        .expect("ISBM_PYTHON names a Python with tests/requirements.txt installed");
    let (script, scratch) =
        (format!("{}/../tests/python/{script}", env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    let output = Command::new(python)
        .args(["-B", &script, env!("CARGO_BIN_EXE_isbm")])
        .current_dir(&scratch)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script} failed:\n{said}");
    println!("{said}");
}

#[test]
#[ignore = "needs MIT Kerberos, curl, openssl, and Python with xmlsec"]
fn tickets_of_a_real_kdc_are_good_once_and_each_refusal_has_its_cause() {
    run_python("kerberos.py");
}

#[test]
#[ignore = "needs openssl, and Python with zeep and xmlsec"]
fn zeeps_signatures_are_good_once_and_xmlsec_verifies_ours() {
    run_python("signatures.py");
}
