//! Channel and topic management.

use isbm_api::v1_rc6::soap::channel_management::*;
use isbm_api::v1_rc6::soap::{elements, types};
use isbm_broker::{ChannelInfo, DeclaredTopic};
use isbm_model::convert::xml::read_token;
use isbm_model::{Channel, ChannelType, Fault, Token, Topic};
use isbm_wire::http::Context;

use super::{Rc6, fault};

/// A reference that only points at a token is refused, since leaving it out would leave the channel open.
fn read_tokens(references: &[types::SecurityTokenReference]) -> Result<Vec<Token>, Fault> {
    let refuse = || {
        Fault::parameter(
            "SecurityTokenReference: put the token itself in a wsse:Embedded, and nothing beside that",
        )
    };
    let mut tokens = Vec::new();
    for reference in references {
        let [child] = &reference.any[..] else { return Err(refuse()) };
        let embedded = elements::EMBEDDED
            .decode(child)
            .ok()
            .filter(|embedded| !embedded.any.is_empty())
            .ok_or_else(refuse)?;
        for token in &embedded.any {
            tokens.push(read_token(token)?);
        }
    }
    Ok(tokens)
}

fn describe(info: ChannelInfo) -> types::Channel {
    types::Channel {
        channel_uri: info.channel.uri.to_string(),
        channel_type: match info.channel.channel_type {
            ChannelType::Publication => types::ChannelType::Publication,
            ChannelType::Request => types::ChannelType::Request,
            _ => types::ChannelType::Response,
        },
        channel_description: info.channel.description,
        topic_name: info.topics.iter().map(|topic| topic.name.to_string()).collect(),
    }
}

impl ChannelManagementService for Rc6 {
    async fn create_channel(
        &self,
        context: &mut Context,
        request: types::CreateChannel,
    ) -> Result<types::CreateChannelResponse, CreateChannelFault> {
        let channel_type = match request.channel_type {
            types::ChannelType::Publication => ChannelType::Publication,
            types::ChannelType::Request => ChannelType::Request,
            types::ChannelType::Response => ChannelType::Response,
        };
        let mut channel =
            Channel::new(isbm_model::ChannelUri::new(&request.channel_uri).map_err(fault)?, channel_type);
        channel.description = request.channel_description.filter(|text| !text.is_empty());
        let tokens = read_tokens(&request.security_token_reference).map_err(fault)?;
        self.0.create_channel(context, channel, tokens).await?;
        Ok(types::CreateChannelResponse {})
    }

    async fn add_security_tokens(
        &self,
        context: &mut Context,
        request: types::AddSecurityTokens,
    ) -> Result<types::AddSecurityTokensResponse, AddSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token_reference).map_err(fault)?;
        self.0.add_tokens(context, &request.channel_uri, tokens).await?;
        Ok(types::AddSecurityTokensResponse {})
    }

    async fn remove_security_tokens(
        &self,
        context: &mut Context,
        request: types::RemoveSecurityTokens,
    ) -> Result<types::RemoveSecurityTokensResponse, RemoveSecurityTokensFault> {
        let tokens = read_tokens(&request.security_token_reference).map_err(fault)?;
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

    async fn create_topic(
        &self,
        context: &mut Context,
        request: types::CreateTopic,
    ) -> Result<types::CreateTopicResponse, CreateTopicFault> {
        let name = Topic::new(&request.topic_name).map_err(fault)?;
        let topic =
            DeclaredTopic { name, description: request.topic_description.filter(|text| !text.is_empty()) };
        self.0
            .on_channel(context, &request.channel_uri, async |app, caller, uri| {
                app.broker.create_topic(caller, uri, topic).await
            })
            .await?;
        Ok(types::CreateTopicResponse {})
    }

    async fn delete_topic(
        &self,
        context: &mut Context,
        request: types::DeleteTopic,
    ) -> Result<types::DeleteTopicResponse, DeleteTopicFault> {
        let topic = Topic::new(&request.topic_name).map_err(fault)?;
        self.0
            .on_channel(context, &request.channel_uri, async |app, caller, uri| {
                app.broker.delete_topic(caller, uri, &topic).await
            })
            .await?;
        Ok(types::DeleteTopicResponse {})
    }

    async fn get_channel(
        &self,
        context: &mut Context,
        request: types::GetChannel,
    ) -> Result<types::GetChannelResponse, GetChannelFault> {
        Ok(types::GetChannelResponse {
            channel: describe(self.0.channel(context, &request.channel_uri).await?),
        })
    }

    async fn get_channels(
        &self,
        context: &mut Context,
        _: types::GetChannels,
    ) -> Result<types::GetChannelsResponse, GetChannelsFault> {
        Ok(types::GetChannelsResponse {
            channel: self.0.channels(context).await?.into_iter().map(describe).collect(),
        })
    }

    async fn get_topics(
        &self,
        context: &mut Context,
        request: types::GetTopics,
    ) -> Result<types::GetTopicsResponse, GetTopicsFault> {
        let declared = self.0.channel(context, &request.channel_uri).await?.topics.into_iter();
        let topic = declared.map(|topic| types::Topic {
            topic_name: topic.name.to_string(),
            topic_description: topic.description,
        });
        Ok(types::GetTopicsResponse { topic: topic.collect() })
    }
}
