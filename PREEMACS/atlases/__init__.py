"""Published and custom atlases in NMT v2 space or on standard meshes, and their regions on an animal."""
