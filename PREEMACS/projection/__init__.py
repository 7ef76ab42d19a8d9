"""Users' own volumes and maps, to an animal's surface and between spaces."""
