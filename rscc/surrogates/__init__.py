"""The model of the means: from the statistics of runs to a posterior, which decides and explains."""
