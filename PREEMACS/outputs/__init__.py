"""The output folder: what was written there and from what, and the only ways to replace or remove it."""
