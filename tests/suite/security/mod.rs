//! Who gets in.

mod challenges;
mod credentials;
mod levels;
mod signatures;
mod tls;
mod token_forms;

const TLS: &str = "tls_cert = 'bus.pem'\ntls_key = 'bus.key'\n";
const MUTUAL_TLS: &str = "tls_cert = 'bus.pem'\ntls_key = 'bus.key'\ntls_client_ca = 'ca.pem'\n";
