"""Where things move: gravity, forces, shadows, integrators and transition matrices."""
