"""What the BVSC's kernels work with: its density, its factors, and the plan of a sweep."""
