"""From the arrays of any design to an estimate and its variance."""
