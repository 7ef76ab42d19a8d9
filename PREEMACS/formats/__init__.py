"""Other tools' file formats, and tables."""
