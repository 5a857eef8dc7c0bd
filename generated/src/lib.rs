//! Generated types, clients, server traits and routers for OpenO&M ISBM.
