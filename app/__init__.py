"""The Sketchcore service and command line."""

from sketchcore.moved import forward

forward(__name__)
