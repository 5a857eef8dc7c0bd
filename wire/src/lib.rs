//! The XML, SOAP, JSON and HTTP runtime that generated code calls.
