"""What else is known of some points: their exact times, identities and velocities."""
