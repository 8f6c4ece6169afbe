//! The C interface for phones and edge nodes.
