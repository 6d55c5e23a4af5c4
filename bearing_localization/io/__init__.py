"""Fleet files, CSV, bags, data sets, trajectories and plots."""
