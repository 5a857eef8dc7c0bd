//! The vocabulary of an ISBM bus: channels, topics, content, filters, tokens and faults.
