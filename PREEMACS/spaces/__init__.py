"""The field's standard meshes and volumes, and the way from an animal to each."""
