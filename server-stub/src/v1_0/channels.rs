//! Channel management.

use isbm_api::v1_0::soap::channel_management::*;
use isbm_api::v1_0::soap::types;
use isbm_model::convert::v1_0::read_tokens;
use isbm_wire::http::Context;

use super::{V1, fault};

impl ChannelManagementService for V1 {
    async fn create_channel(
        &self,
        context: &mut Context,
        request: types::CreateChannel,
    ) -> Result<types::CreateChannelResponse, CreateChannelFault> {
        let tokens = read_tokens(&request.security_token).map_err(fault)?;
        let types::CreateChannel { channel_uri, channel_type, channel_description, .. } = request;
        let channel = types::Channel { channel_uri, channel_type, channel_description };
        self.0.create_channel(context, channel.try_into().map_err(fault)?, tokens).await?;
        Ok(types::CreateChannelResponse {})
    }

    async fn add_security_tokens(
        &self,
        context: &mut Context,
        request: types::AddSecurityTokens,
    ) -> Result<types::AddSecurityTokensResponse, AddSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token).map_err(fault)?;
        self.0.add_tokens(context, &request.channel_uri, tokens).await?;
        Ok(types::AddSecurityTokensResponse {})
    }

    async fn remove_security_tokens(
        &self,
        context: &mut Context,
        request: types::RemoveSecurityTokens,
    ) -> Result<types::RemoveSecurityTokensResponse, RemoveSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token).map_err(fault)?;
        self.0.remove_tokens(context, &request.channel_uri, tokens).await?;
        Ok(types::RemoveSecurityTokensResponse {})
    }

    async fn delete_channel(
        &self,
        context: &mut Context,
        request: types::DeleteChannel,
    ) -> Result<types::DeleteChannelResponse, DeleteChannelFault> {
        self.0.delete_channel(context, &request.channel_uri).await?;
        Ok(types::DeleteChannelResponse {})
    }

    async fn get_channel(
        &self,
        context: &mut Context,
        request: types::GetChannel,
    ) -> Result<types::GetChannelResponse, GetChannelFault> {
        let found = self.0.channel(context, &request.channel_uri).await?.channel;
        Ok(types::GetChannelResponse { channel: (&found).try_into().map_err(fault)? })
    }

    async fn get_channels(
        &self,
        context: &mut Context,
        _: types::GetChannels,
    ) -> Result<types::GetChannelsResponse, GetChannelsFault> {
        let listed = self.0.channels(context).await?;
        Ok(types::GetChannelsResponse {
            channel: listed.iter().flat_map(|info| types::Channel::try_from(&info.channel)).collect(),
        })
    }
}
