"""Calibrating the stated errors of thickness on simulated brains."""
