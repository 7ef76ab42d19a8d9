"""Architectures and inference."""
