"""Training the quality gate."""
