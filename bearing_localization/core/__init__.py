"""Networks, the bearing Laplacian, localizability, bounds and central solvers."""
