"""What the columns mean. Training decides it once; `describe` is the way in."""
