"""One-off programs: the makers of shipped tables and fixtures, and the install checks."""
