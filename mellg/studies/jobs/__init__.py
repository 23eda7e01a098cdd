"""What the commands share: a run folder that is claimed, filled, stopped and resumed."""
