"""The stages of an animal, one to a file, and the job that each is given."""
