"""The paper's examples, its published figures, and reproducing them."""
