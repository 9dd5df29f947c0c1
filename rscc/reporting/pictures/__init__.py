"""The pictures behind `rscc.plots` and the report."""
