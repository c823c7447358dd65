"""Policy iteration on one window, which the parallel and the sequential methods share."""
