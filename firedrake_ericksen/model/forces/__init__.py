"""The force and the torque on a particle or a wall."""
