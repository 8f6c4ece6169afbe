//! The capmatch.v1 wire format and its generated types.
