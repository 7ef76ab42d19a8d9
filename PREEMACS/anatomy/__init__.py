"""Template registration and the tissue model."""
