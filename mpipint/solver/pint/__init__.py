"""The method of the paper: all the time steps of a window at once."""
