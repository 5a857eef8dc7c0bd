//! Checks any provider against the OpenO&M ISBM standard.
