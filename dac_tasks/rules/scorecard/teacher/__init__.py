"""The teacher: boosted rules and effects of values, as accurate as may be, which nobody need read."""
