"""Bundle adjustment: a drive as one sparse, robust least-squares problem."""
