"""The one image type, and filters that know nothing about brains."""
