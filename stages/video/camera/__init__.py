"""Global motion: how the camera moves over a scene, and the panorama that its frames make."""
