"""The fault run: after any faults, the store must hold exactly what was acknowledged."""
