"""Tables, plots, reports and progress displays. No simulation."""
