"""What labelled rows say of a model. `findings.py` puts the parts together."""
