//! The coordinator's side of the method.
