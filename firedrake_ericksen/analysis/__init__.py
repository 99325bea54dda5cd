"""What a state shows: defects, samples and micrographs."""
