"""The scorecard: rules with signed points that add up to log-odds. `fitting` is the way in."""
