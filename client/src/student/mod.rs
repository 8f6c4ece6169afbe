//! A client's side of the method.
