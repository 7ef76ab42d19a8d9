"""The FreeSurfer engine, a patched recon-all, and the export of results as FreeSurfer subjects."""
