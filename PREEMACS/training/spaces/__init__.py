"""Registering our template to the standard spaces."""
