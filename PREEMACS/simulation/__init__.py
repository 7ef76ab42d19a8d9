"""Simulated heads, cortex, scanners and phantoms, for training, tests and the demo."""
