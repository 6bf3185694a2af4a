"""What runs inside the timed processes. Each imports only its own sampler, since imports are timed."""
