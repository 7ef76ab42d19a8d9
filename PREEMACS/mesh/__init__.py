"""Geometry kernels that know nothing about brains."""
