"""The command line: arguments, files, tables and plots."""
