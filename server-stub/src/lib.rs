//! The reference OpenO&M ISBM server.
