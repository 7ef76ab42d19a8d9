"""Training the network that finds the white and pial boundaries."""
