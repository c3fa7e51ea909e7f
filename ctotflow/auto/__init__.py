"""``ctot_auto``, our model: the three steps with uncertain times and no setting to choose."""
