"""Time scales, frames, ephemerides, gravity fields, and the propagator."""
