"""Who owns which part of a space-time array, and how the parts move."""
