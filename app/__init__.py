"""The Sketchcore service and command line."""

# The table of moved names covers this package too, and importing it installs its hook.
import sketchcore.moved  # noqa: F401
