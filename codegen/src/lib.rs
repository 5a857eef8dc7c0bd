//! Turns WSDL, XSD and OpenAPI into typed Rust clients and server traits.
