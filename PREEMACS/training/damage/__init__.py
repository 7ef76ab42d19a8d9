"""Training the network that finds lesions and signal voids."""
