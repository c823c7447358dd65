"""A contract and a model in, a result out."""
