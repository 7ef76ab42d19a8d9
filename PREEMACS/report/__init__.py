"""Figures and the HTML page of an animal."""
