"""The protocols that solve the bearing Laplacian's equations."""
