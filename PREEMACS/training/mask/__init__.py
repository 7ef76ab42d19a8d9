"""Training and adapting the skull-stripping networks."""
