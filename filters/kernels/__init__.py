"""The compiled building blocks that the filters share: sorting, fits, scales, and the loop that steps a batch."""
