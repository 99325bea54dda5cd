"""What a state shows: its defects, samples of its fields, and its errors."""
