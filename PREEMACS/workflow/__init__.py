"""An animal's way through its stages."""
