"""The one mesh type, and geometry that knows nothing about brains."""
