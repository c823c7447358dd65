"""The paper's examples and scaling studies."""
