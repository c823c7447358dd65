"""Step (b): the systems (λ_k − L_h) z_k = r_k of the frequencies that a rank holds."""
