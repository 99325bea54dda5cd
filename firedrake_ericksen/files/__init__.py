"""What is written to the disk and read back."""
