"""One module per stage: artifacts in, artifact out."""
