"""What VSCapture writes: its JSON export, and its CSV files."""
