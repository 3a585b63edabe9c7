"""Which files hold the data, and what their paths say. It loads neither Arrow nor NumPy."""
