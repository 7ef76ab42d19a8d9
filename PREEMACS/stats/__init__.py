"""Linear models and their corrections. Arrays go in and come out, and nothing here knows of brains."""
