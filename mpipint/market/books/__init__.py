"""Books: tables with a contract and its market in each row."""
