"""The names of the mask networks, apart from all else because --help lists them and must be quick."""

ARCHITECTURES = ("unet3d", "unet25d", "hcnet", "nonlocal")
