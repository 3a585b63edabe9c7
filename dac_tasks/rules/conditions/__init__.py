"""
A rule's tests. `Span.of` alone says what an operator means. Matching, effects, checks and exports all work on
spans, so an operator that it does not know fails everywhere, and aloud.
"""
