"""The stand-in for the simulator: from the statistics of runs to a posterior, which decides and explains."""
