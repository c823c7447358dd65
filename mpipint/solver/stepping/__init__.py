"""The sequential methods: time stepping, and the direct solve."""
