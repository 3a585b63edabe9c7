"""The paper's part: items, CAP-growth, bags and consolidation."""
