"""CSV books of contracts: reading them as people save them, and writing their prices."""
