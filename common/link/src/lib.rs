//! Identities, mutual TLS, QUIC and gRPC plumbing.
