"""The neural networks that find the brain and the boundaries of its cortex."""
