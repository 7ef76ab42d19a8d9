"""The average of an animal's sessions, their times, and the change between them."""
