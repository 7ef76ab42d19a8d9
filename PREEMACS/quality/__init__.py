"""Module 2: image quality metrics and the gate."""
