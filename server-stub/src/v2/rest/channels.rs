//! Channel management, and opening a session on a channel.

use isbm_api::v2_1::rest::channel_management::*;
use isbm_api::v2_1::rest::types;
use isbm_broker::{Caller, Error, SessionKind, SessionSpec};
use isbm_model::convert::{rest::read_tokens, topics};
use isbm_model::{Channel, ChannelUri};
use isbm_wire::http::Context;
use isbm_wire::rest::{encode_segment, plus_as_space};

use super::{Rest, fault, headers};
use crate::v2::listeners::Binding;

impl Rest {
    /// Runs `step` on the channel that the path names. A bare `+` in the path is first read as a plus. If
    /// there is no such channel it is read as a space, which is how some clients encode one.
    async fn on_channel<T>(
        &self,
        context: &Context,
        uri: &str,
        step: impl AsyncFnOnce(&Caller, ChannelUri) -> Result<T, Error> + Clone,
    ) -> Result<T, Error> {
        let (as_sent, with_spaces) =
            (ChannelUri::new(uri)?, plus_as_space(context, uri).and_then(|uri| ChannelUri::new(uri).ok()));
        self.0
            .audited_call(context, async |authenticated| {
                match (step.clone()(&authenticated.caller, as_sent).await, with_spaces) {
                    // Do not try `a b` after a wrong password for `a+b`: the operation could be a delete.
                    (Err(Error::NoChannel), Some(uri)) if !authenticated.caller.was_refused() => {
                        step(&authenticated.caller, uri).await
                    }
                    (result, _) => result,
                }
            })
            .await
    }

    pub(super) async fn open(
        &self,
        context: &mut Context,
        uri: &str,
        kind: SessionKind,
        body: types::Session,
    ) -> Result<types::Session, Error> {
        let mut spec = SessionSpec::new(kind).topics(topics(body.topics)?);
        spec.filters = body.filter_expressions.into_iter().map(Into::into).collect();
        (spec.listener, spec.expiration_listener, spec.protocol_data) =
            (body.listener_url, body.expiration_listener_url, Binding::Rest.protocol_data());
        let spec = self.0.with_checked_listeners(spec)?;
        let id = self
            .on_channel(context, uri, async |caller, uri| {
                self.0.broker.open_session(caller, &uri, spec.clone()).await
            })
            .await?
            .to_string();
        headers::set_location(&self.0, context, &["/sessions/", &id]);
        headers::list_extensions(context);
        let session_type = match kind {
            SessionKind::Publication => types::SessionType::PublicationProvider,
            SessionKind::Subscription => types::SessionType::PublicationConsumer,
            SessionKind::ProviderRequest => types::SessionType::RequestProvider,
            _ => types::SessionType::RequestConsumer,
        };
        Ok(types::Session { session_id: Some(id), session_type: Some(session_type), ..Default::default() })
    }

    async fn create(&self, context: &mut Context, mut body: types::Channel) -> Result<types::Channel, Error> {
        let tokens = read_tokens(std::mem::take(&mut body.security_tokens))?;
        self.0.create_channel(context, Channel::try_from(body.clone())?, tokens).await?;
        headers::set_location(&self.0, context, &["/channels/", &encode_segment(&body.uri)]);
        Ok(body)
    }
}

impl ChannelManagementService for Rest {
    async fn create_channel(
        &self,
        context: &mut Context,
        request: CreateChannelRequest,
    ) -> Result<types::Channel, CreateChannelFault> {
        self.create(context, request.body).await.map_err(fault)
    }

    async fn get_channels(
        &self,
        context: &mut Context,
        _: GetChannelsRequest,
    ) -> Result<Vec<types::Channel>, GetChannelsFault> {
        self.0
            .channels(context)
            .await
            .map(|channels| channels.flat_map(|channel| types::Channel::try_from(&channel)).collect())
            .map_err(fault)
    }

    async fn get_channel(
        &self,
        context: &mut Context,
        request: GetChannelRequest,
    ) -> Result<types::Channel, GetChannelFault> {
        let step = async |caller: &Caller, uri| {
            Ok(types::Channel::try_from(&self.0.broker.channel(caller, &uri).await?.channel)?)
        };
        self.on_channel(context, &request.channel_uri, step).await.map_err(fault)
    }

    async fn delete_channel(
        &self,
        context: &mut Context,
        request: DeleteChannelRequest,
    ) -> Result<(), DeleteChannelFault> {
        let step = async |caller: &Caller, uri| self.0.broker.delete_channel(caller, &uri).await;
        self.on_channel(context, &request.channel_uri, step).await.map_err(fault)
    }

    async fn add_security_tokens(
        &self,
        context: &mut Context,
        request: AddSecurityTokensRequest,
    ) -> Result<(), AddSecurityTokensFault> {
        let tokens = read_tokens(request.body)
            .and_then(|tokens| self.0.check_tokens_usable(tokens))
            .map_err(fault::<AddSecurityTokensFault>)?;
        let step = async |caller: &Caller, uri| self.0.broker.add_tokens(caller, &uri, &tokens).await;
        self.on_channel(context, &request.channel_uri, step).await.map_err(fault)
    }

    async fn remove_security_tokens(
        &self,
        context: &mut Context,
        request: RemoveSecurityTokensRequest,
    ) -> Result<(), RemoveSecurityTokensFault> {
        let tokens = read_tokens(request.body).map_err(fault::<RemoveSecurityTokensFault>)?;
        let step = async |caller: &Caller, uri| self.0.broker.remove_tokens(caller, &uri, &tokens).await;
        self.on_channel(context, &request.channel_uri, step).await.map_err(fault)
    }
}
