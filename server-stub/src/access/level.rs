//! Works out which of the standard's four security levels the config meets.

use isbm_broker::StoreFacts;
use isbm_model::SecurityDetails;

use crate::{Config, Error};

pub(crate) struct Security {
    /// What GetSecurityDetails reports.
    pub details: SecurityDetails,
    /// The highest level whose every requirement is met.
    pub level: u8,
}

impl Security {
    /// Refuses settings that are below the `security_level` that they ask for.
    pub fn assess(config: &Config, store: StoreFacts) -> Result<Self, Error> {
        let mut on = SecurityDetails::default();
        on.tls = config.keys.tls_cert.is_some();
        on.token_required = config.keys.token_required;
        on.token_encryption = store.tokens_encrypted;
        on.certificate_required = config.requires_certificates();
        on.role_based_access = config.has_roles();
        on.key_management_service = store.key_manager;
        on.message_encryption = store.messages_encrypted;
        let requirements = [
            (2, on.tls, "TLS: set `tls_cert` and `tls_key`"),
            (2, on.token_encryption, "a store that encrypts tokens"),
            (
                3,
                on.certificate_required,
                "a certificate from every caller: set `tls_client_ca`, without `tls_client_optional`",
            ),
            (3, on.role_based_access, "roles: add an [[identity]] with `roles`"),
            (3, on.token_required, "a token on every channel: set `token_required = true`"),
            (3, config.calls_back_only_over_tls(), "verified listeners: set `callbacks.https_only = true`"),
            (
                4,
                on.message_encryption,
                "messages encrypted at rest: set `encrypt_messages = true`, with a durable `store`",
            ),
            (
                4,
                on.key_management_service,
                "a key in a PKCS#11 module: set `pkcs11_module`, `pkcs11_token` and `pkcs11_pin`, with a durable `store`",
            ),
        ];
        let missing = || requirements.iter().filter(|(_, met, _)| !met);
        let level = missing().next().map_or(4, |(level, ..)| level - 1);
        match config.keys.security_level.unwrap_or(1) {
            0 | 5.. => Err(config.error("security_level", "it must be 1, 2, 3 or 4")),
            wanted if wanted <= level => Ok(Self { details: on, level }),
            wanted => {
                let lacking: String = missing()
                    .filter(|(level, ..)| *level <= wanted)
                    .flat_map(|(.., what)| ["\n  - ", what])
                    .collect();
                Err(config.error("security_level", format!("level {wanted} also needs:{lacking}")))
            }
        }
    }
}
