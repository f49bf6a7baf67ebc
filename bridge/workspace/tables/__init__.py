"""One class for each table of the index. No SQL stands anywhere else."""
