//! A client for any OpenO&M ISBM provider, over REST and SOAP.
