//! Channel management.

use isbm_api::v2_1::soap::channel_management::*;
use isbm_api::v2_1::soap::types;
use isbm_broker::{Caller, Error};
use isbm_model::convert::soap::read_tokens;
use isbm_model::{Channel, ChannelUri};
use isbm_wire::http::Context;

use super::{Soap, channel_fault, fault};

impl ChannelManagementService for Soap {
    async fn create_channel(
        &self,
        context: &mut Context,
        request: types::CreateChannel,
    ) -> Result<types::CreateChannelResponse, CreateChannelFault> {
        let types::CreateChannel { channel_uri, channel_type, channel_description, security_token } = request;
        let channel = Channel::try_from(types::Channel { channel_uri, channel_type, channel_description })
            .map_err(fault)?;
        let created =
            self.0.create_channel(context, channel, read_tokens(&security_token).map_err(fault)?).await;
        created.map_err(|error| match error {
            Error::Forbidden(reason) => channel_fault(reason.to_owned()),
            other => fault(other),
        })?;
        Ok(types::CreateChannelResponse {})
    }

    async fn add_security_tokens(
        &self,
        context: &mut Context,
        request: types::AddSecurityTokens,
    ) -> Result<types::AddSecurityTokensResponse, AddSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token)
            .and_then(|tokens| self.0.check_tokens_usable(tokens))
            .map_err(fault)?;
        let step =
            async |caller: &Caller, uri: &ChannelUri| self.0.broker.add_tokens(caller, uri, &tokens).await;
        self.0.on_channel(context, &request.channel_uri, step).await.map_err(fault)?;
        Ok(types::AddSecurityTokensResponse {})
    }

    async fn remove_security_tokens(
        &self,
        context: &mut Context,
        request: types::RemoveSecurityTokens,
    ) -> Result<types::RemoveSecurityTokensResponse, RemoveSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token).map_err(fault)?;
        let step =
            async |caller: &Caller, uri: &ChannelUri| self.0.broker.remove_tokens(caller, uri, &tokens).await;
        self.0.on_channel(context, &request.channel_uri, step).await.map_err(fault)?;
        Ok(types::RemoveSecurityTokensResponse {})
    }

    async fn delete_channel(
        &self,
        context: &mut Context,
        request: types::DeleteChannel,
    ) -> Result<types::DeleteChannelResponse, DeleteChannelFault> {
        let step = async |caller: &Caller, uri: &ChannelUri| self.0.broker.delete_channel(caller, uri).await;
        self.0.on_channel(context, &request.channel_uri, step).await.map_err(fault)?;
        Ok(types::DeleteChannelResponse {})
    }

    async fn get_channel(
        &self,
        context: &mut Context,
        request: types::GetChannel,
    ) -> Result<types::GetChannelResponse, GetChannelFault> {
        let step = async |caller: &Caller, uri: &ChannelUri| self.0.broker.channel(caller, uri).await;
        let found = self.0.on_channel(context, &request.channel_uri, step).await.map_err(fault)?.channel;
        Ok(types::GetChannelResponse { channel: (&found).try_into().map_err(fault)? })
    }

    async fn get_channels(
        &self,
        context: &mut Context,
        _: types::GetChannels,
    ) -> Result<types::GetChannelsResponse, GetChannelsFault> {
        let channels = self.0.channels(context).await.map_err(fault)?;
        Ok(types::GetChannelsResponse {
            channel: channels.flat_map(|channel| types::Channel::try_from(&channel)).collect(),
        })
    }
}
