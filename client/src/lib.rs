//! The thin client: learns from unlabelled recordings where they lie.
