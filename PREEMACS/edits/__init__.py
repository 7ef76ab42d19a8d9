"""Users' corrections to masks, and their outlines of lesions."""
