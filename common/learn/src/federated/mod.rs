//! What teacher and student share: the recipe, the lesson, the feature bank and a client's contribution.
