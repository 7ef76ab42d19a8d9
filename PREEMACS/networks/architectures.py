"""The names of the mask networks. They have their own file because --help lists them, and must be quick."""

ARCHITECTURES = ("unet3d", "unet25d", "hcnet", "nonlocal")
