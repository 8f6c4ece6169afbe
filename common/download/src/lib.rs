//! Verified, cached downloads of public data sets and pretrained models.
