"""One path under constraints and a metric, and the explanation when there is none."""
