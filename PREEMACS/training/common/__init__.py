"""What the builders share: their data, their records and the training loop."""
