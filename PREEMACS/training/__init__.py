"""The builders of everything that the product ships."""
