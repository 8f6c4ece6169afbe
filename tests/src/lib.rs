//! The built commands, end to end.
