"""The simulator, and the builders of everything that the product ships."""
