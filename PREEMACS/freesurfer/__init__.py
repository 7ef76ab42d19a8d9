"""Module 3 by a patched recon-all, run with the user's own FreeSurfer."""
