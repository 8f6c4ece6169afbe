//! What a site decides and keeps for itself: its policy, ledger and audit log.
