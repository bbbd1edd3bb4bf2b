"""Methods that predict what the treated groups would have done without treatment."""
