//! A client's side of a round: events go in, actions come out.
