"""Files of text: their encoding, their dialect, and their records."""
