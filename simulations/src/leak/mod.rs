//! Measures what a study's released bank and model say about who took part.
