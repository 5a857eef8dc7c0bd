//! What a provider declares of itself, and whether that is so.

use isbm_client::FaultKind;

use super::Rules;
use crate::assertions::{OperationContext, ScenarioError, ensure, ensure_eq, skip_unless};
use crate::operation::ChannelKind::Publication;

pub(super) fn add(rules: &mut Rules) {
    rules.add(
        "4.6",
        "discovery",
        "The provider declares its features, with a security level from 1 to 4",
        |context| async move {
            context.needs_v2()?;
            let level = context
                .default_client
                .supported_operations()
                .await
                .during("GetSupportedOperations")?
                .security_level;
            ensure((1..=4).contains(&level), format_args!("SecurityLevelConformance is {level}"))
        },
    );

    let text = "A provider that filters XML or JSON lists its filter languages";
    rules.add("5.8.1", "discovery-filter-languages", text, |context| async move {
        let supported = context.needs_discovery()?;
        skip_unless(
            supported.xml_filtering || supported.json_filtering,
            "discovery says that filtering is off",
        )?;
        ensure(!supported.filter_languages.is_empty(), "SupportedContentFilteringLanguages is empty")
    });

    let text = "The provider lists a way to authenticate on this binding, which over REST includes Basic";
    rules.add("5.8.1", "discovery-authentication", text, |context| async move {
        let supported = context.needs_discovery()?;
        let schemes = &supported.rest_authentication_schemes;
        if context.is_rest() {
            let has_basic = schemes.iter().any(|scheme| scheme.eq_ignore_ascii_case("basic"));
            return ensure(has_basic, format_args!("the schemes are {schemes:?}"));
        }
        ensure(!supported.soap_token_schemas.is_empty(), "no token schema is listed")
    });

    let text = "With securing of open channels declared, adding a token locks one";
    rules.add("5.8.1", "open-channel-securing", text, |context| async move {
        skip_unless(
            context.needs_discovery()?.open_channel_securing,
            "discovery says that open channels cannot be secured",
        )?;
        let uri = context.open_channel(Publication).await?.uri;
        context
            .default_client
            .add_tokens(&uri, [context.guest.token.clone()])
            .await
            .during("AddSecurityTokens")?;
        context.expect_fault(
            "GetChannel without the token",
            context.default_client.channel(&uri).await,
            FaultKind::Channel,
            404,
        )
    });

    let text = "Asking for the security details with an unknown token is a SecurityTokenFault";
    rules.add("5.8.2", "security-details-wrong-token", text, |context| async move {
        context.needs_discovery()?;
        context.expect_fault(
            "GetSecurityDetails",
            context.wrong_password.security_details().await,
            FaultKind::SecurityToken,
            401,
        )
    });

    let text = "The security details show the measures that the declared security level demands";
    rules.add("5.8.2", "security-details", text, |context| async move {
        let level = context.needs_discovery()?.security_level;
        let details = match context.default_client.security_details().await {
            Err(error) if error.fault() == Some(FaultKind::SecurityToken) || error.status() == Some(403) => {
                return Err(ScenarioError::Skipped(
                    "these credentials may not read the security details".into(),
                ));
            }
            result => result.during("GetSecurityDetails")?,
        };
        let demands = [
            (2, "IsTLSEnabled", details.tls),
            (3, "IsSecurityTokenRequired", details.token_required),
            (3, "IsRBACEnabled", details.role_based_access),
            (4, "IsKeyManagementServiceEnabled", details.key_management_service),
            (4, "IsEndToEndMessageEncryptionEnabled", details.message_encryption),
        ];
        let mut due = demands.into_iter().filter(|(from, ..)| level >= *from);
        due.try_for_each(|(_, name, is_on)| ensure_eq(&format!("{name} at level {level}"), is_on, true))
    });
}
