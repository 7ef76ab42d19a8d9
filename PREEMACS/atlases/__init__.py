"""Published and custom atlases in NMT v2 space, and their regions on an animal."""
