"""What runs a network: generated code, and the paths that it simulates."""
