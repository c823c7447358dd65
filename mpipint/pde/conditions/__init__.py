"""What happens to the value at one instant, or on a barrier, going back in time."""
