"""What `quietward evaluate` does: reads cases, scores alarm systems on them, and reports."""
