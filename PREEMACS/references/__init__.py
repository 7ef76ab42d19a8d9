"""Published atlases and standard meshes, and the way from an animal to each."""
