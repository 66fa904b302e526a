"""What develops and checks Sketchcore. None of it is in the package."""
