"""From routes to each switch's rules, as plain values, and a walker that follows packets through them."""
