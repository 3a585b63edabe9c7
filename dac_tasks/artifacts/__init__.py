"""What the stages persist: manifests, atomic publication, rows, rules and models."""
