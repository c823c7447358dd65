"""From flags and the cells of tables to requests. Books and chains share this."""
