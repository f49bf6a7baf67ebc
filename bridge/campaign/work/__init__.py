"""The kinds of work: what each has on offer, and what its results change."""
