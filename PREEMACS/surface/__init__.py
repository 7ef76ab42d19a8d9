"""Module 3: cortical surfaces and their measures."""
