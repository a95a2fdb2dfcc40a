"""Random networks that combine features, and an exact reference that shares no code with the package."""
