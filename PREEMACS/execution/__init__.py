"""Running any stages and keeping their results. Nothing here knows of brains."""
