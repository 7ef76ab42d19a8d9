"""Published atlases and standard meshes, and the way from an animal to each.

- `download` is the only code that uses the network.
- `store` keeps an output folder's own copies, which all other code reads.
- Meshes are listed in `mesh_files`, found by `mesh_sources` and read by `standard_mesh`.
- NMT's atlases are found by `nmt_release` or `templateflow_home`, and users' are read by `label_files`.
  `volume_atlases` and `surface_atlases` add them to the store.
- `nmt_registration` leads from an animal's voxels to NMT, and `correspondence` from its vertices to a mesh.
"""
