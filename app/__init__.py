"""The Sketchcore service and command line."""
