//! The round engine: events and the time go in, actions come out.
