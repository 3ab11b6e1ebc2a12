"""Arm means, ratios, subgroups, score intervals and bounds."""
