"""Building the volume and surface templates."""
