"""Layer 4: the model of the measurement, checked events and kinematics."""
