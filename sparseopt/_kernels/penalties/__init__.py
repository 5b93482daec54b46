"""Values, proximal steps and dual gaps of the penalties."""
